package pipe

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/printable"
)

// heldLimit is the library's default limit on a message that is received whole.
const heldLimit = 16 << 20

// output writes the messages of any number of channels, one whole message at a time.
type output struct {
	streams *Streams
	broken  func(error) // told when a write fails

	// activity grows by one before and after each write, so it is odd during one.
	activity atomic.Uint64

	mu   sync.Mutex
	w    io.Writer
	buf  []byte
	held bytes.Buffer
	last byte // of the current message
	err  error
}

func newOutput(s *Streams, broken func(error)) *output {
	o := &output{streams: s, broken: broken, w: s.Out, buf: make([]byte, chunkSize+1)}
	if s.Shown {
		o.w = printable.NewWriter(s.Out)
	}
	return o
}

// copyFrom writes ch's messages until there are no more. It returns nil if the
// channel was closed and nothing is missing.
func (o *output) copyFrom(ctx context.Context, ch channel.DataChannel) (incomplete error) {
	cfg, lines := ch.Config(), o.streams.carriesLines(ch)
	for {
		err := o.copyNext(ctx, ch, cfg.Reliability.Reliable(), lines)
		switch {
		case err == nil:
		case errors.Is(err, channel.ErrAbandoned):
			incomplete = fmt.Errorf("channel %.80q: the output has only a part of a %w", cfg.Label, err)
		case errors.Is(err, io.EOF) || isShutdown(err):
			return incomplete
		default:
			return err
		}
	}
}

func (o *output) copyNext(ctx context.Context, ch channel.DataChannel, reliable, lines bool) error {
	kind, r, err := ch.NextReader(ctx)
	if err != nil {
		return err
	}
	defer r.Close()
	o.mu.Lock()
	defer o.mu.Unlock()
	o.last = 0
	if !reliable {
		// The message may expire midway, and what has been written cannot be recalled.
		o.held.Reset()
		_, readErr := io.CopyN(&o.held, r, heldLimit)
		whole := errors.Is(readErr, io.EOF)
		if errors.Is(readErr, channel.ErrAbandoned) {
			return nil
		} else if readErr != nil && !whole {
			return readErr
		}
		if err := o.write(o.held.Bytes(), whole && o.isLine(kind, lines)); err != nil || whole {
			return err
		}
	}
	for {
		n, readErr := r.Read(o.buf[:chunkSize])
		if err := o.write(o.buf[:n], readErr != nil && o.isLine(kind, lines)); err != nil {
			return err
		}
		if errors.Is(readErr, io.EOF) {
			return nil
		} else if readErr != nil {
			return readErr
		}
	}
}

func (o *output) isLine(kind channel.Kind, lines bool) bool {
	return lines || o.streams.Shown && kind == channel.Text
}

func (o *output) write(p []byte, endLine bool) error {
	o.activity.Add(1)
	defer o.activity.Add(1)
	o.streams.Received.Add(int64(len(p)))
	if len(p) > 0 {
		o.last = p[len(p)-1]
	}
	if endLine && o.last != '\n' {
		p = append(p, '\n')
	}
	if len(p) > 0 && o.err == nil {
		if _, err := o.w.Write(p); err != nil {
			o.err = fmt.Errorf("writing the output: %w", err)
			o.broken(o.err)
		}
	}
	return o.err
}

// close writes what is held back, and returns the error of the first failed write.
func (o *output) close() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if w, ok := o.w.(*printable.Writer); ok && o.err == nil {
		return w.Flush()
	}
	return o.err
}

func isShutdown(err error) bool {
	end, ok := errors.AsType[*channel.ConnError](err)
	return ok && end.Ending == channel.EndShutdown
}
