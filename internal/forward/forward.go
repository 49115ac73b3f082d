// Package forward copies messages from one data channel to another, or to the same,
// whatever their length. Bridges and echo servers are made of it.
package forward

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"

	"github.com/datachannel/datachannel/channel"
)

// Source is a connection whose messages are forwarded.
type Source struct {
	Conn channel.Conn

	// Moved counts the pieces that have been passed on.
	Moved atomic.Uint64

	busy atomic.Int32 // channels that are in the middle of a message
}

// Channel copies the messages of src, a channel of s, to dst, and then its close.
//
// If src is reliable and dst cannot take one of its messages, both are closed. The
// result is whether src was read to its clean end.
func (s *Source) Channel(ctx context.Context, dst, src channel.DataChannel) (clean bool) {
	reliable := src.Config().Reliability.Reliable()
	for {
		kind, r, err := src.NextReader(ctx)
		if err != nil {
			// A connection's failure must not look like the channel's clean end.
			if errors.Is(err, io.EOF) || s.Conn.Context().Err() == nil && ctx.Err() == nil {
				_ = dst.Shutdown(ctx) // if it fails, so has the connection
			}
			return errors.Is(err, io.EOF)
		}
		err = s.message(ctx, dst, kind, r)
		r.Close()
		if errors.Is(err, net.ErrClosed) || ctx.Err() != nil {
			return false
		}
		// If dst is closed, the other direction is on its way to closing src.
		if _, closed := errors.AsType[*channel.ClosedError](err); err != nil && !closed && reliable {
			// Closing is the one way to say that messages stop here.
			src.Close()
			dst.Close()
			return false
		}
	}
}

// A buffer holds most messages whole, which spares them the streaming path.
type buffer [64 << 10]byte

// A stalled channel keeps its buffer, and a peer can stall thousands. So only
// maxBuffers at a time get one, and the others make do with smallBuffer bytes.
const (
	maxBuffers  = 64
	smallBuffer = 2 << 10
)

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// message returns only the errors of dst. A message that breaks off at its source is
// aborted.
func (s *Source) message(ctx context.Context, dst channel.DataChannel, kind channel.Kind, r io.Reader) error {
	var buf []byte
	defer s.busy.Add(-1)
	if s.busy.Add(1) <= maxBuffers {
		pooled := buffers.Get().(*buffer)
		defer buffers.Put(pooled)
		buf = pooled[:]
	} else {
		buf = make([]byte, smallBuffer)
	}
	s.Moved.Add(1)
	n, readErr := r.Read(buf)
	if errors.Is(readErr, io.EOF) {
		var err error
		if kind == channel.Text {
			err = dst.SendText(ctx, string(buf[:n]))
		} else {
			err = dst.Send(ctx, buf[:n])
		}
		if _, tooLarge := errors.AsType[*channel.SizeError](err); !tooLarge {
			return err
		}
	}

	w, err := dst.NextWriter(ctx, kind)
	if err != nil {
		return err
	}
	defer func() { _ = w.Abort() }() // which does nothing after Close
	for {
		if _, err := w.Write(buf[:n]); err != nil {
			return err
		}
		if errors.Is(readErr, io.EOF) {
			return w.Close()
		}
		if readErr != nil {
			return nil
		}
		s.Moved.Add(1)
		n, readErr = r.Read(buf)
	}
}
