// Package echo returns every message to its sender, on its channel and with its kind.
package echo

import (
	"context"
	"errors"
	"sync"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/engine"
	"github.com/datachannel/datachannel/internal/forward"
)

// Serve echoes on every channel that the peer opens, until conn ends or ctx does.
// Messages of any length stream back as they arrive, and the peer's close is answered
// only after the last reply.
//
// It returns nil if either end shut the connection down, and otherwise the cause. The
// connection has ended when it returns.
func Serve(ctx context.Context, conn channel.Conn) error {
	engine.Relay(conn)
	var channels sync.WaitGroup
	defer channels.Wait()
	defer conn.Close()
	for {
		ch, err := conn.AcceptChannel(ctx)
		if end, ok := errors.AsType[*channel.ConnError](err); ok && end.Ending == channel.EndShutdown {
			return nil
		} else if err != nil {
			return err
		}
		channels.Go(func() { Channel(ctx, conn, ch) })
	}
}

// Channel echoes on one channel of conn, such as a negotiated one, until it is closed.
func Channel(ctx context.Context, conn channel.Conn, ch channel.DataChannel) {
	forward.Channel(ctx, ch, ch, conn, func() {})
}
