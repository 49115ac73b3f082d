package datachannel

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/datachannel/datachannel/channel"
)

// headStart is RFC 8305's delay between attempts: more than most round trips.
const headStart = 250 * time.Millisecond

var errLostRace = errors.New("another attempt connected first")

// attempt is one transport to one address.
type attempt struct {
	target    *target
	transport channel.Transport
	cancel    context.CancelCauseFunc

	conn channel.Conn
	err  error
}

// race runs the attempts, staggered, and returns the winner's connection.
//
// An attempt claims the win when it has authenticated the server, and before it
// sends the packet that would let the listener accept it. Only one claim succeeds,
// so whatever is lost or delayed, the listener never accepts a loser.
func race(ctx context.Context, s *settings, targets []*target) (channel.Conn, error) {
	ctx, cancel := s.handshakeContext(ctx)
	defer cancel()
	var attempts []*attempt
	for _, t := range targets {
		defer t.release()
		for _, transport := range s.Transports {
			attempts = append(attempts, &attempt{target: t, transport: transport})
		}
	}

	var (
		winner           atomic.Pointer[attempt]
		started, running int
		decided          bool
		claimed          = make(chan struct{}, 1)
		finished         = make(chan *attempt)
		timer            = time.NewTimer(headStart)
	)
	defer timer.Stop()
	startNext := func() {
		if decided || started == len(attempts) || winner.Load() != nil || started > 0 && ctx.Err() != nil {
			return
		}
		a := attempts[started]
		started++
		running++
		timer.Reset(headStart)
		var attemptCtx context.Context
		attemptCtx, a.cancel = context.WithCancelCause(ctx)
		a.target.open()
		go func() {
			a.conn, a.err = a.target.dial(attemptCtx, a.transport, func() bool {
				if winner.CompareAndSwap(nil, a) {
					claimed <- struct{}{}
				}
				return winner.Load() == a
			})
			finished <- a
		}()
	}
	stopLosers := func() {
		decided = true
		for _, a := range attempts[:started] {
			if a != winner.Load() {
				a.cancel(errLostRace)
			}
		}
	}

	for startNext(); running > 0; {
		select {
		case <-timer.C:
			startNext()
		case <-claimed:
			stopLosers()
		case a := <-finished:
			running--
			if isAuthError(a.err) {
				winner.CompareAndSwap(nil, a)
				stopLosers()
			}
			startNext()
		}
	}
	if a := winner.Load(); a != nil {
		return a.conn, a.err
	}
	return nil, joinFailures(attempts[:started], len(targets) > 1)
}

// joinFailures makes one line of the attempts' errors.
func joinFailures(attempts []*attempt, nameAddresses bool) error {
	first := attempts[0].err
	if !slices.ContainsFunc(attempts, func(a *attempt) bool { return a.err.Error() != first.Error() }) {
		return first
	}
	var all error
	for _, a := range attempts {
		name := a.transport.String()
		if nameAddresses {
			name += " to " + a.target.addr.String()
		}
		if all == nil {
			all = fmt.Errorf("%s: %w", name, a.err)
		} else {
			all = fmt.Errorf("%w; %s: %w", all, name, a.err)
		}
	}
	return all
}

// handshakeContext bounds a handshake.
func (s *settings) handshakeContext(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, s.HandshakeTimeout, fmt.Errorf("%w within %v", ErrUnreachable, s.HandshakeTimeout))
}
