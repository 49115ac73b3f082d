package sctp

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"log/slog"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/engine"
)

// Congestion is a congestion controller. It governs what this end sends, so the
// two ends need not agree.
type Congestion uint8

// The congestion controllers.
const (
	// Cubic (RFC 9438) takes every loss for congestion, as most traffic does.
	Cubic Congestion = iota
	// BBR (version 3) models the path, and keeps its speed under light random loss.
	BBR
)

// String returns "cubic" or "bbr".
func (c Congestion) String() string {
	switch c {
	case Cubic:
		return "cubic"
	case BBR:
		return "bbr"
	default:
		return fmt.Sprintf("Congestion(%d)", uint8(c))
	}
}

// Config holds the options of a connection. A zero field takes its default, and
// a nil *Config is all defaults.
type Config struct {
	// Limits bounds what the connection holds.
	Limits channel.Limits

	// Congestion is the controller for what this end sends. The default is Cubic.
	Congestion Congestion

	// HalfClose lets a channel go on sending after the peer's close, which is then
	// answered only when this end closes the channel too.
	HalfClose bool

	// IdleTimeout is how long the peer may be silent, keep-alives notwithstanding.
	// It bounds the handshake too. The default is 30 s.
	IdleTimeout time.Duration

	// PeerMaxMessageSize is the peer's max-message-size (RFC 8841), or zero for
	// no limit.
	PeerMaxMessageSize int

	// LocalPort and RemotePort are the SCTP ports. The default is 5000.
	LocalPort, RemotePort uint16

	// MaxMTU is the largest IP packet that path MTU discovery tries, from 576 to
	// 9,000 bytes. The default is 1,500.
	MaxMTU int

	// DisableInterleaving keeps to plain DATA chunks even if the peer has I-DATA
	// (RFC 8260). A large message then holds up every other channel.
	DisableInterleaving bool

	// RequireChecksum keeps the CRC32c on every packet (RFC 9653). Set it when the
	// connection is not DTLS, and does not detect corruption itself.
	RequireChecksum bool

	// ALPN and PeerCertificates are only reported by Info.
	ALPN             string
	PeerCertificates []*x509.Certificate

	// Logger gets the connection's events. The default is to log nothing.
	Logger *slog.Logger
}

const (
	// As long as ICE keeps its consent to send (RFC 7675 §5.1).
	defaultIdleTimeout = 30 * time.Second
	// What browsers use, and assume when SDP names no port.
	defaultPort = 5000
	// Ethernet's, which few paths across the Internet exceed.
	defaultMaxMTU = 1500
	// The least that IPv4 hosts must take, and a jumbo frame.
	lowestMaxMTU, highestMaxMTU = 576, 9000
)

// resolve checks c and fills in its defaults.
func (c *Config) resolve() (Config, error) {
	var r Config
	if c != nil {
		r = *c
	}
	r.IdleTimeout = cmp.Or(r.IdleTimeout, defaultIdleTimeout)
	r.LocalPort = cmp.Or(r.LocalPort, defaultPort)
	r.RemotePort = cmp.Or(r.RemotePort, defaultPort)
	r.MaxMTU = cmp.Or(r.MaxMTU, defaultMaxMTU)
	if r.Logger == nil {
		r.Logger = slog.New(slog.DiscardHandler)
	}
	var err error
	switch {
	case r.Congestion > BBR:
		err = fmt.Errorf("%v is neither Cubic nor BBR", r.Congestion)
	case r.IdleTimeout < 0:
		err = fmt.Errorf("IdleTimeout is %v: it must be positive, or zero for the default", r.IdleTimeout)
	case r.PeerMaxMessageSize < 0:
		err = fmt.Errorf("PeerMaxMessageSize is %d: it must be positive, or zero for no limit", r.PeerMaxMessageSize)
	case r.MaxMTU < lowestMaxMTU || r.MaxMTU > highestMaxMTU:
		err = fmt.Errorf("MaxMTU is %d: it must be from %d to %d", r.MaxMTU, lowestMaxMTU, highestMaxMTU)
	default:
		r.Limits, err = engine.ResolveLimits(r.Limits)
	}
	return r, err
}
