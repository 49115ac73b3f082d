package pipe

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/bom"
)

// sender turns the input into one channel's messages.
type sender interface {
	send(ctx context.Context, chunk []byte) error

	// end sends what the end of the input completes.
	end(ctx context.Context) error
}

func (s *Streams) carriesLines(ch channel.DataChannel) bool {
	return s.Lines || ch.Config().Protocol == LinesProtocol
}

func (s *Streams) newSender(conn channel.Conn, ch channel.DataChannel) sender {
	if s.carriesLines(ch) {
		return &lineSender{conn: conn, ch: ch, logf: s.Logf}
	}
	return byteSender{conn, ch}
}

// The peer may announce its limit after the handshake, so this is asked each time.
func sizeLimit(conn channel.Conn) int { return conn.Info().Capabilities.MaxMessageSize }

type byteSender struct {
	conn channel.Conn
	ch   channel.DataChannel
}

func (s byteSender) send(ctx context.Context, chunk []byte) error {
	for piece := range slices.Chunk(chunk, sizeLimit(s.conn)) {
		if err := s.ch.Send(ctx, piece); err != nil {
			return err
		}
	}
	return nil
}

func (byteSender) end(context.Context) error { return nil }

// lineSender sends each line without its LF or CRLF: as text or, if it is not UTF-8,
// as binary.
type lineSender struct {
	conn channel.Conn
	ch   channel.DataChannel
	logf func(format string, args ...any)

	decoder bom.Decoder
	pending []byte                // the unsent part of the current line
	long    channel.MessageWriter // the current line, if it is too long for Send
	done    int                   // lines
	warned  bool
}

func (s *lineSender) send(ctx context.Context, chunk []byte) error {
	start, searched := 0, len(s.pending)
	s.pending = s.decoder.Append(s.pending, chunk)
	limit := sizeLimit(s.conn)
	for {
		i := bytes.IndexByte(s.pending[searched:], '\n')
		if i < 0 {
			break
		}
		if err := s.finish(ctx, s.pending[start:searched+i], limit); err != nil {
			return err
		}
		searched += i + 1
		start = searched
	}
	// The last byte stays, since it may be the CR of a CRLF.
	if rest := s.pending[start:]; len(rest) > limit+1 || s.long != nil && len(rest) > 1 {
		if err := s.stream(ctx, rest[:len(rest)-1], false); err != nil {
			return s.fail(err)
		}
		start = len(s.pending) - 1
	}
	if start > 0 {
		s.pending = append(s.pending[:0], s.pending[start:]...)
	}
	return nil
}

func (s *lineSender) end(ctx context.Context) error {
	if s.pending = s.decoder.End(s.pending); len(s.pending) == 0 {
		return nil
	}
	return s.finish(ctx, s.pending, sizeLimit(s.conn))
}

// finish sends the rest of the current line.
func (s *lineSender) finish(ctx context.Context, line []byte, limit int) (err error) {
	line = bytes.TrimSuffix(line, []byte("\r"))
	switch {
	case s.long != nil || len(line) > limit:
		if err = s.stream(ctx, line, true); err == nil {
			err, s.long = s.long.Close(), nil
		}
	case s.kindOf(line) == channel.Text:
		err = s.ch.SendText(ctx, string(line))
	default:
		err = s.ch.Send(ctx, line)
	}
	if err != nil {
		return s.fail(err)
	}
	s.done++
	return nil
}

func (s *lineSender) stream(ctx context.Context, part []byte, last bool) (err error) {
	if s.long == nil {
		sample := part
		for i := len(part) - 1; !last && i >= max(0, len(part)-utf8.UTFMax); i-- {
			if !utf8.FullRune(part[i:]) {
				sample = part[:i]
			}
		}
		if s.long, err = s.ch.NextWriter(ctx, s.kindOf(sample)); err != nil {
			return err
		}
	}
	_, err = s.long.Write(part)
	return err
}

func (s *lineSender) kindOf(line []byte) channel.Kind {
	if utf8.Valid(line) {
		return channel.Text
	}
	if !s.warned {
		s.warned = true
		s.logf("line %d is not valid UTF-8: such lines are sent unchanged, as binary messages", s.done+1)
	}
	return channel.Binary
}

func (s *lineSender) fail(err error) error { return fmt.Errorf("line %d: %w", s.done+1, err) }
