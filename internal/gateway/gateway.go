// Package gateway joins each client, of either transport, to a connection of its own
// to one server, channel by channel.
package gateway

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/engine"
)

// Configure sets what both sides of a gateway need.
func Configure(cfg *datachannel.Config) {
	// It keeps nothing, so a receive buffer need only fill the path: this one does up to
	// about 200 Mbit/s at 150 ms.
	cfg.Limits.ReceiveBuffer = 8 << 20
	// Or a close that we answered while dialling would pass for the server's receipt.
	cfg.HalfClose = true
}

const (
	// DialTimeout leaves the time to tell a client why, before its own 10 s are over.
	DialTimeout = 5 * time.Second

	// spareLifetime is as long as a listener waits for the client that it answered.
	spareLifetime = 30 * time.Second
)

// Gateway holds the way to the server.
type Gateway struct {
	dial func(context.Context) (channel.Conn, error)
	logf func(format string, args ...any)

	mu     sync.Mutex
	spares []*spare
	closed bool
}

// spare is a connection to the server that was made for an offer, and awaits a client.
type spare struct {
	conn   channel.Conn
	expiry *time.Timer
}

// New returns a Gateway that reaches its server with dial. It must be closed.
func New(dial func(context.Context) (channel.Conn, error), logf func(format string, args ...any)) *Gateway {
	return &Gateway{dial: dial, logf: logf}
}

// Serve bridges client to the server, as [datachannel.Bridge] does. If the server
// cannot be reached, the client's connection fails with the reason.
func (g *Gateway) Serve(ctx context.Context, client channel.Conn) error {
	server := g.takeSpare()
	if server == nil {
		var err error
		if server, err = g.connect(ctx); err != nil {
			engine.Abort(client, err.Error())
			return err
		}
	}
	return datachannel.Bridge(ctx, lenient{client, g.logf}, lenient{server, g.logf})
}

func (g *Gateway) connect(ctx context.Context) (channel.Conn, error) {
	server, err := g.dial(ctx)
	if err != nil {
		return nil, fmt.Errorf("the gateway cannot reach its server: %w", err)
	}
	return server, nil
}

// Close closes the connections to the server that no client has taken.
func (g *Gateway) Close() {
	g.mu.Lock()
	g.closed = true
	g.mu.Unlock()
	for conn := g.takeSpare(); conn != nil; conn = g.takeSpare() {
		conn.Close()
	}
}

func (g *Gateway) keepSpare(conn channel.Conn) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed {
		conn.Close()
		return
	}
	s := &spare{conn: conn}
	g.spares = append(g.spares, s)
	s.expiry = time.AfterFunc(spareLifetime, func() {
		g.mu.Lock()
		g.spares = slices.DeleteFunc(g.spares, func(other *spare) bool { return other == s })
		g.mu.Unlock()
		conn.Close()
	})
}

// takeSpare returns the newest spare that is alive, or nil. Any will do for any client.
func (g *Gateway) takeSpare() channel.Conn {
	g.mu.Lock()
	defer g.mu.Unlock()
	for n := len(g.spares); n > 0; n-- {
		s := g.spares[n-1]
		g.spares = slices.Delete(g.spares, n-1, n)
		if s.expiry.Stop() && s.conn.Context().Err() == nil {
			return s.conn
		}
	}
	return nil
}
