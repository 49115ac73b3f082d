package datachannel

import (
	"context"
	"sync/atomic"

	"github.com/datachannel/datachannel/channel"
)

// once is a sync.Once whose callers wait on a channel. Under testing/synctest,
// waiting on a mutex would stop the clock that the first caller may need.
type once struct {
	started atomic.Bool
	done    chan struct{}
}

func newOnce() *once { return &once{done: make(chan struct{})} }

func (o *once) do(f func()) {
	if o.started.CompareAndSwap(false, true) {
		defer close(o.done)
		f()
		return
	}
	<-o.done
}

// ownedConn is a connection that frees what it runs on when it ends.
type ownedConn struct {
	channel.Conn
	free  func()
	freed *once
}

// own calls free once conn has ended and sent its last packet.
func own(conn channel.Conn, free func()) channel.Conn {
	c := &ownedConn{conn, free, newOnce()}
	context.AfterFunc(conn.Context(), func() { _ = c.Close() })
	return c
}

func (c *ownedConn) Close() error {
	err := c.Conn.Close()
	c.freed.do(c.free)
	return err
}

func (c *ownedConn) Shutdown(ctx context.Context) error {
	err := c.Conn.Shutdown(ctx)
	if err == nil || c.Context().Err() != nil {
		_ = c.Close()
	}
	return err
}
