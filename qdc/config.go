package qdc

import (
	"log/slog"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/engine"
)

// Dialect is a way of speaking QDC that ALPN does not tell apart. The extensions
// of qdc-04-ext are no Dialect: they are spoken whenever the agreed token is a QDC
// token of the experiment "ext".
type Dialect uint8

// The dialects.
const (
	// Draft follows draft-engelbart-quic-data-channels.
	Draft Dialect = iota
	// Quicdc follows github.com/mengelbart/quicdc, which departs from the draft.
	// It has no negotiated or partially reliable channels, and no close receipts.
	Quicdc
)

// String returns "draft" or "quicdc".
func (d Dialect) String() string {
	if d == Quicdc {
		return "quicdc"
	}
	return "draft"
}

// Config holds the options of a connection. A nil Config means the defaults.
type Config struct {
	// Limits bounds what the connection holds. Give [QUICConfig] the same.
	Limits channel.Limits

	// Dialect is the reading of the draft that the peer has.
	Dialect Dialect

	// HalfClose lets a channel go on sending after the peer's close, which is then
	// answered only when this end closes the channel too. Quicdc has no such thing.
	HalfClose bool

	// Logger is told of refused channels and of how the connection ends. Nil logs
	// nothing.
	Logger *slog.Logger
}

const (
	// maxStreams is how many messages may be on their way. It fills 100 Mbit/s at a
	// round trip of 150 ms with 1 KiB messages; quic-go's default is 100.
	maxStreams = 4096

	// minWindow leaves half of it to a stream, which then holds the longest Open.
	minWindow = 512 << 10

	// These let slow start run for as long as the path allows, up to about
	// 200 Mbit/s at 150 ms. quic-go grows them from there.
	initialWindow       = 4 << 20
	initialStreamWindow = 2 << 20

	idleTimeout = 30 * time.Second
)

// QUICConfig returns the settings with which to make a connection for cfg. The
// caller may change them: any connection works, but is slower with fewer streams
// or smaller windows, and gives messages up later without
// EnableStreamResetPartialDelivery.
func QUICConfig(cfg *Config) *quic.Config {
	var limits channel.Limits
	if cfg != nil {
		limits = cfg.Limits
	}
	limits, _ = engine.ResolveLimits(limits) // NewConn reports a bad limit
	// What QUIC holds comes on top of the receive buffer. By default it is as much
	// as one message.
	window := uint64(max(limits.ReceiveBuffer/2, minWindow))
	return &quic.Config{
		MaxIncomingUniStreams:          maxStreams,
		MaxIncomingStreams:             -1,
		InitialConnectionReceiveWindow: min(window, initialWindow),
		MaxConnectionReceiveWindow:     window,
		// One unread message must not take the whole window.
		InitialStreamReceiveWindow: min(window/2, initialStreamWindow),
		MaxStreamReceiveWindow:     window / 2,

		MaxIdleTimeout:  idleTimeout,
		KeepAlivePeriod: idleTimeout / 6,

		// quic-go's 1,280 does not fit a path whose IP packets have that size.
		InitialPacketSize: 1200,

		EnableDatagrams:                  true,
		EnableStreamResetPartialDelivery: true,
	}
}
