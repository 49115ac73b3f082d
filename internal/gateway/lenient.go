package gateway

import (
	"context"
	"errors"
	"time"

	"github.com/datachannel/datachannel/channel"
)

// lenient is a connection that gives a lifetime to a channel whose limit on
// retransmissions it cannot keep, as plain QDC cannot.
type lenient struct {
	channel.Conn
	logf func(format string, args ...any)
}

func (c lenient) OpenChannel(ctx context.Context, cfg channel.Config) (channel.DataChannel, error) {
	info := c.Info()
	if n, ok := cfg.Reliability.Retransmits(); ok && !info.Capabilities.Retransmits && info.Capabilities.Lifetime {
		lifetime := channel.Lifetime(lifetimeFor(n, c.Stats().RTT))
		c.logf("channel %.80q: %v speaks plain %s, so %v becomes %v", cfg.Label, info.RemoteAddr, info.ALPN, cfg.Reliability, lifetime)
		cfg.Reliability = lifetime
	}
	ch, err := c.Conn.OpenChannel(ctx, cfg)
	if errors.Is(err, errors.ErrUnsupported) {
		c.logf("channel %.80q is closed, since %v cannot have it: %v", cfg.Label, info.RemoteAddr, err)
	}
	return ch, err
}

// lifetimeFor allows each transmission the two round trips that finding a loss may
// take, and on a short path enough for the queue.
func lifetimeFor(retransmits int, rtt time.Duration) time.Duration {
	const leastPerTry, mostTries = 50 * time.Millisecond, 1 << 16
	tries := min(retransmits, mostTries-1) + 1
	return time.Duration(tries) * max(2*rtt, leastPerTry).Round(time.Millisecond)
}
