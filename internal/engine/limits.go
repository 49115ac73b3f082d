package engine

import (
	"errors"
	"fmt"
	"math"
	"time"
	"unicode/utf8"

	"github.com/datachannel/datachannel/channel"
)

// messageOverhead is what a queued message costs beyond its payload. Counting it
// bounds the number of small and empty messages too.
const messageOverhead = 128

// ResolveLimits fills in the defaults, and refuses a negative limit.
func ResolveLimits(l channel.Limits) (channel.Limits, error) {
	for _, f := range []struct {
		name     string
		value    *int
		fallback int
	}{
		// Far above what browsers send, and small enough to hold twice.
		{"MaxMessageSize", &l.MaxMessageSize, 16 << 20},
		// Fills 1 Gbit/s at a round trip of 250 ms.
		{"ReceiveBuffer", &l.ReceiveBuffer, 32 << 20},
		// Outlasts a sending goroutine's pauses at several Gbit/s.
		{"ChannelSendBuffer", &l.ChannelSendBuffer, 1 << 20},
		{"SendBuffer", &l.SendBuffer, 16 << 20},
		// As many as SCTP has streams.
		{"MaxChannels", &l.MaxChannels, math.MaxUint16},
		// A few round trips' worth of opens from a busy peer.
		{"AcceptBacklog", &l.AcceptBacklog, 4096},
	} {
		if *f.value < 0 {
			return l, fmt.Errorf("the limit %s is %d: it must be positive, or zero for the default", f.name, *f.value)
		}
		if *f.value == 0 {
			*f.value = f.fallback
		}
		*f.value = min(*f.value, math.MaxInt/8) // sums of limits must not overflow
	}
	return l, nil
}

// checkConfig refuses options that no wire format carries, or that this
// connection cannot give.
func checkConfig(cfg channel.Config, can channel.Capabilities) error {
	for _, f := range [...][2]string{{"label", cfg.Label}, {"protocol", cfg.Protocol}} {
		if len(f[1]) > math.MaxUint16 {
			return fmt.Errorf("channel %s has %d bytes: the limit is %d", f[0], len(f[1]), math.MaxUint16)
		}
		if !utf8.ValidString(f[1]) {
			return fmt.Errorf("channel %s is not valid UTF-8", f[0])
		}
	}
	d, timed := cfg.Reliability.Lifetime()
	n, counted := cfg.Reliability.Retransmits()
	switch {
	case d < 0 || d > math.MaxUint32*time.Millisecond, n < 0 || int64(n) > math.MaxUint32:
		return fmt.Errorf("channel %v is out of range", cfg.Reliability)
	case timed && !can.Lifetime:
		return fmt.Errorf("this connection cannot limit a message's lifetime: %w", errors.ErrUnsupported)
	case counted && !can.Retransmits:
		return fmt.Errorf("this connection cannot limit retransmissions: %w", errors.ErrUnsupported)
	}
	return nil
}

// normalize returns cfg as both ends see it.
func normalize(cfg channel.Config) channel.Config {
	if cfg.Priority == 0 {
		cfg.Priority = channel.PriorityNormal
	}
	if d, ok := cfg.Reliability.Lifetime(); ok {
		cfg.Reliability = channel.Lifetime((d + time.Millisecond - 1).Truncate(time.Millisecond))
	}
	if !cfg.Negotiated {
		cfg.ID = 0
	}
	return cfg
}
