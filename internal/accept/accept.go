// Package accept runs a server's connections side by side, and shuts them down
// gracefully when it stops.
package accept

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/datachannel/datachannel/channel"
)

// Listener is where connections come from.
type Listener interface {
	Accept(context.Context) (channel.Conn, error)
	Close() error
}

// Handler serves one connection until it ends.
type Handler func(channel.Conn) error

// All gives each connection to handle, whose errors are its own to report, until ctx
// ends or l fails. It then closes l, shuts the connections down and waits for their
// handlers.
func All(ctx context.Context, l Listener, handle Handler) error {
	var handlers sync.WaitGroup
	defer handlers.Wait()
	defer l.Close()
	for {
		conn, err := l.Accept(ctx)
		if err != nil {
			return unlessStopped(ctx, err)
		}
		handlers.Go(func() { _ = run(ctx, conn, handle) })
	}
}

// One is [All] for the first connection alone, and returns its handler's error.
func One(ctx context.Context, l Listener, handle Handler) error {
	conn, err := l.Accept(ctx)
	// Left open, it would acknowledge the messages of clients that nobody serves.
	var closing sync.WaitGroup
	defer closing.Wait()
	closing.Go(func() { _ = l.Close() })
	if err != nil {
		return unlessStopped(ctx, err)
	}
	return run(ctx, conn, handle)
}

func unlessStopped(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}

func run(ctx context.Context, conn channel.Conn, handle Handler) error {
	var stopping sync.WaitGroup
	defer stopping.Wait()
	defer conn.Close()
	stopping.Go(func() {
		select {
		case <-ctx.Done():
			shutDown(conn)
		case <-conn.Context().Done():
		}
	})
	return handle(conn)
}

// patience is how long a peer that has gone, or does not read, may hold up the stop.
// It outlasts several retransmissions, and no service manager's patience.
const patience = 3 * time.Second

func shutDown(conn channel.Conn) {
	defer conn.Close()
	for {
		before := conn.Stats()
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		err := conn.Shutdown(ctx)
		cancel()
		if err == nil || conn.Context().Err() != nil {
			return
		}
		// Keep-alives move a few bytes too.
		const some = 2 << 10
		after := conn.Stats()
		if after.BufferedBytes == before.BufferedBytes && after.BytesReceived < before.BytesReceived+some {
			return
		}
	}
}

// Verdict returns nil if a connection ended cleanly, and otherwise end, the error of
// its last AcceptChannel. closed is whether it had channels, and all were closed.
//
// Browsers have no graceful shutdown, so a peer that closes its channels and then
// leaves has ended cleanly too.
func Verdict(end error, closed bool) error {
	e, ok := errors.AsType[*channel.ConnError](end)
	if ok && (e.Ending == channel.EndShutdown || e.Ending == channel.EndClosed && e.Remote && closed) {
		return nil
	}
	return end
}
