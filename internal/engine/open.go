package engine

import (
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/wire"
)

// OpenFor returns the message that announces a channel with these options.
func OpenFor(cfg channel.Config) wire.Open {
	o := wire.Open{Priority: uint16(cfg.Priority), Label: cfg.Label, Protocol: cfg.Protocol}
	if d, ok := cfg.Reliability.Lifetime(); ok {
		o.Type, o.Reliability = wire.Timed, uint32(d.Milliseconds())
	}
	if n, ok := cfg.Reliability.Retransmits(); ok {
		o.Type, o.Reliability = wire.Rexmit, uint32(n)
	}
	if cfg.Unordered {
		o.Type |= wire.Unordered
	}
	return o
}

// ConfigFor returns the options that the peer's message announces.
func ConfigFor(o wire.Open) channel.Config {
	cfg := channel.Config{
		Label:     o.Label,
		Protocol:  o.Protocol,
		Unordered: o.Type&wire.Unordered != 0,
		Priority:  channel.Priority(o.Priority),
	}
	switch o.Type.Policy() {
	case wire.Timed:
		cfg.Reliability = channel.Lifetime(time.Duration(o.Reliability) * time.Millisecond)
	case wire.Rexmit:
		cfg.Reliability = channel.Retransmits(int(o.Reliability))
	}
	return cfg
}
