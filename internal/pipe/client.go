package pipe

import (
	"cmp"
	"context"
	"errors"
	"net"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/datachannel/datachannel/channel"
)

var (
	errPeerLeft    = errors.New("the peer closed the channel before the end of the input")
	errInterrupted = errors.New("interrupted before the end of the input")
)

// Client sends its input on one channel, and writes out the messages of every channel.
type Client struct {
	*Streams

	// Linger is how long the peer must be silent, after the input has left, for the
	// connection to be shut down.
	Linger time.Duration

	// Interrupt, once closed, cuts the input and the lingering short.
	Interrupt <-chan struct{}
}

// Run joins ch to the streams, and ends conn. It returns nil if the peer holds all of
// the input and the output has all that the peer sent. If ctx ends, conn is closed.
func (c *Client) Run(ctx context.Context, conn channel.Conn, ch channel.DataChannel) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	out := newOutput(c.Streams, cancel)

	var readers errgroup.Group
	closed := make(chan struct{}) // nothing more will come on ch
	readers.Go(func() error {
		defer close(closed)
		return out.copyFrom(ctx, ch)
	})
	readers.Go(func() error {
		for {
			other, err := conn.AcceptChannel(ctx)
			if err != nil {
				return nil // ch has the same news
			}
			c.Logf("the peer opened %s", Describe(other))
			readers.Go(func() error { return out.copyFrom(ctx, other) })
		}
	})

	sendErr := c.sendInput(ctx, c.newSender(conn, ch), closed)
	c.linger(ctx, ch, out, closed)
	var shutdownErr error
	if ctx.Err() == nil {
		shutdownErr = conn.Shutdown(ctx)
	}
	conn.Close()
	readErr := readers.Wait()

	if errors.Is(sendErr, errPeerLeft) {
		// A failure says more than that the peer has gone.
		sendErr = cmp.Or(readErr, sendErr)
	}
	return cmp.Or(out.close(), context.Cause(ctx), sendErr, shutdownErr, readErr)
}

func (c *Client) sendInput(ctx context.Context, to sender, closed <-chan struct{}) error {
	stop := make(chan struct{})
	defer close(stop)
	in := readInput(c.In, stop)
	for {
		select {
		case chunk, more := <-in.chunks:
			if !more {
				return cmp.Or(in.err, explain(to.end(ctx)))
			}
			if err := to.send(ctx, chunk); err != nil {
				return explain(err)
			}
			c.Sent.Add(int64(len(chunk)))
		case <-c.Interrupt:
			// Whoever interrupts an idle input has sent all that they meant to.
			if waiting, _ := peek(in); waiting {
				return errInterrupted
			}
			return explain(to.end(ctx))
		case <-closed:
			if waiting, ended := peek(in); waiting || !ended && !c.Typed {
				return errPeerLeft
			}
			return explain(to.end(ctx))
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// peek tells whether the input has more at hand, or is at its end.
func peek(in *input) (waiting, ended bool) {
	const readTime = 100 * time.Millisecond
	select {
	case _, more := <-in.chunks:
		return more || in.err != nil, !more
	case <-time.After(readTime):
		return false, false
	}
}

func explain(sendErr error) error {
	if _, closed := errors.AsType[*channel.ClosedError](sendErr); closed || errors.Is(sendErr, net.ErrClosed) {
		return errPeerLeft
	}
	return sendErr
}

// linger returns once the peer has been silent for long enough. A peer that is yet to
// get our messages, or that our output holds back, is not silent.
func (c *Client) linger(ctx context.Context, ch channel.DataChannel, out *output, closed <-chan struct{}) {
	ticker := time.NewTicker(max(time.Millisecond, min(c.Linger/20, 50*time.Millisecond)))
	defer ticker.Stop()
	seen := out.activity.Load()
	for since := time.Now(); time.Since(since) < c.Linger; {
		select {
		case <-ticker.C:
		case <-c.Interrupt:
			return
		case <-closed:
			return
		case <-ctx.Done():
			return
		}
		if now := out.activity.Load(); now != seen || now%2 == 1 || ch.Stats().BufferedBytes > 0 {
			seen, since = now, time.Now()
		}
	}
}
