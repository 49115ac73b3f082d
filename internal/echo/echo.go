// Package echo returns every message to its sender, on its channel and with its kind.
package echo

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/accept"
	"github.com/datachannel/datachannel/internal/engine"
	"github.com/datachannel/datachannel/internal/forward"
)

// Serve echoes on every channel that the peer opens, until conn ends or ctx does.
// Messages of any length stream back as they arrive, and the peer's close is answered
// only after the last reply. For a close that arrives before Serve is called, that takes
// the option HalfClose.
//
// It returns nil if the connection was shut down, or the peer closed its channels and
// left, and otherwise the cause. The connection has ended when it returns.
func Serve(ctx context.Context, conn channel.Conn) error {
	engine.Relay(conn)
	source := forward.Source{Conn: conn}
	var channels sync.WaitGroup
	var cutShort atomic.Bool
	for count := 0; ; count++ {
		ch, err := conn.AcceptChannel(ctx)
		if err != nil {
			conn.Close()
			channels.Wait()
			return accept.Verdict(err, count > 0 && !cutShort.Load())
		}
		channels.Go(func() {
			if !source.Channel(ctx, ch, ch) {
				cutShort.Store(true)
			}
		})
	}
}
