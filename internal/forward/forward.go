// Package forward copies messages from one data channel to another, or to the same,
// whatever their length. Bridges and echo servers are made of it.
package forward

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"

	"github.com/datachannel/datachannel/channel"
)

// Channel copies src's messages to dst, and then its close. srcConn is src's
// connection, and moved is called for each piece that is passed on.
//
// If src is reliable and dst cannot take one of its messages, both are closed. The
// result is whether src was read to its clean end.
func Channel(ctx context.Context, dst, src channel.DataChannel, srcConn channel.Conn, moved func()) (clean bool) {
	reliable := src.Config().Reliability.Reliable()
	for {
		kind, r, err := src.NextReader(ctx)
		if err != nil {
			// A connection's failure must not look like the channel's clean end.
			if errors.Is(err, io.EOF) || srcConn.Context().Err() == nil && ctx.Err() == nil {
				_ = dst.Shutdown(ctx) // if it fails, so has the connection
			}
			return errors.Is(err, io.EOF)
		}
		err = message(ctx, dst, kind, r, moved)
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

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// message returns only the errors of dst. A message that breaks off at its source is
// aborted.
func message(ctx context.Context, dst channel.DataChannel, kind channel.Kind, r io.Reader, moved func()) error {
	buf := buffers.Get().(*buffer)
	defer buffers.Put(buf)
	moved()
	n, readErr := r.Read(buf[:])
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
		moved()
		n, readErr = r.Read(buf[:])
	}
}
