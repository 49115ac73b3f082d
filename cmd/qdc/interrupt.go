package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"
	"time"
)

var errInterrupted = errors.New("interrupted")

// abortGrace lets an aborted command tell its peers, and stop its own processes.
const abortGrace = 500 * time.Millisecond

// interruptible returns a context that ends at the first Ctrl-C or SIGTERM. The
// second ends its [untilAborted] context, and then the program.
func interruptible() context.Context {
	// A broken pipe is then an error to report to the peer, not a silent death.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	ctx, interrupt, abort := withInterrupts(context.Background())
	go func() {
		<-signals
		interrupt()
		<-signals
		abort()
		time.Sleep(abortGrace)
		os.Exit(exitFailed)
	}()
	return ctx
}

type abortKey struct{}

func withInterrupts(parent context.Context) (ctx context.Context, interrupt, abort func()) {
	outer, endOuter := context.WithCancelCause(parent)
	ctx, end := context.WithCancelCause(context.WithValue(outer, abortKey{}, outer))
	return ctx, func() { end(errInterrupted) }, func() { endOuter(errInterrupted) }
}

// untilAborted returns the context for a graceful shutdown: it outlives ctx until the
// second Ctrl-C.
func untilAborted(ctx context.Context) context.Context {
	if outer, ok := ctx.Value(abortKey{}).(context.Context); ok {
		return outer
	}
	return context.WithoutCancel(ctx)
}
