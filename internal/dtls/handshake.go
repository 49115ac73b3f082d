package dtls

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log/slog"
	"net/netip"
	"time"

	pion "github.com/pion/dtls/v3"
	"github.com/pion/dtls/v3/pkg/protocol/handshake"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/auth"
	"github.com/datachannel/datachannel/internal/pionlog"
	"github.com/datachannel/datachannel/internal/udp"
)

const (
	// fragmentSize keeps the handshake within 1,200 bytes of IP packet (RFC 8831 §5),
	// after IPv6, UDP, a TURN indication and DTLS's own headers.
	fragmentSize = 1200 - 48 - 56 - recordHeader - handshakeHeader
	// flightInterval is the first retransmission timeout: QUIC's, where RFC 6347
	// has a second.
	flightInterval = 200 * time.Millisecond
	// replayWindow lets a packet be overtaken by 10 ms of others at 1 Gbit/s.
	replayWindow = 1024
)

// Config holds the options of one handshake.
type Config struct {
	Role         channel.Role
	Certificates []tls.Certificate
	Peer         auth.Policy
	KeyLog       io.Writer
	Log          *slog.Logger

	// ServerName is what a client asks for.
	ServerName string

	// Stranger means that the client's address may be forged. The server then
	// repeats a flight only when the client repeats its own.
	Stranger bool
	// OnCookie, if set, makes the server ask for a cookie (RFC 6347 §4.2.1), and is
	// called when the client has returned it.
	OnCookie func()
}

// AlertError is a handshake that one end gave up with a fatal alert.
type AlertError struct {
	Code   uint8
	Remote bool
	Err    error
}

func (e *AlertError) Error() string {
	if e.Remote {
		return tls.AlertError(e.Code).Error()
	}
	return e.Err.Error()
}

func (e *AlertError) Unwrap() error { return e.Err }

// Handshake makes a connection on link, which it closes on failure.
func Handshake(ctx context.Context, link *udp.Link, cfg Config) (*Conn, error) {
	c := &Conn{carrier: carrier{link: link, peer: link.RemoteAddr()}}
	var err error
	if c.pion, err = c.configure(cfg); err != nil {
		link.Close(err)
		return nil, err
	}
	if err := c.pion.HandshakeContext(ctx); err != nil {
		if alert := c.carrier.alert.Load(); alert != nil {
			err = &AlertError{alert.Code, alert.Remote, err}
		} else if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		_ = c.pion.Close()
		return nil, err
	}
	state, _ := c.pion.ConnectionState()
	if c.PeerCertificates, err = auth.ParseChain(state.PeerCertificates); err != nil {
		_ = c.pion.Close()
		return nil, err
	}
	c.ALPN, c.overhead = state.NegotiatedProtocol, recordHeader+16 // and the tag
	if id := state.CipherSuiteID; id != pion.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256 &&
		id != pion.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256 {
		c.overhead += 8 // GCM's explicit nonce
	}
	link.Trust()
	return c, nil
}

// Cancellation returns a packet with which a client withdraws from a handshake, so
// that the server need not wait for it.
func Cancellation() []byte { return plainAlert(alertUserCanceled) }

func (c *Conn) configure(cfg Config) (*pion.Conn, error) {
	interval := flightInterval
	if cfg.Stranger {
		interval = time.Hour
	}
	common := []pion.Option{
		pion.WithCipherSuites(
			pion.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, pion.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
			pion.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, pion.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
			pion.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, pion.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256),
		// No SRTP is ever sent, but WebRTC stacks fail a handshake that agrees on none.
		pion.WithSRTPProtectionProfiles(pion.SRTP_AEAD_AES_128_GCM, pion.SRTP_AEAD_AES_256_GCM,
			pion.SRTP_AES128_CM_HMAC_SHA1_80, pion.SRTP_AES128_CM_HMAC_SHA1_32),
		pion.WithSupportedProtocols("webrtc"), // RFC 8833
		pion.WithMTU(fragmentSize),
		pion.WithFlightInterval(interval),
		pion.WithReplayProtectionWindow(replayWindow),
		pion.WithKeyLogWriter(cfg.KeyLog),
		// Pion's log is the only sign that it has discarded a record.
		pion.WithLoggerFactory(pionlog.Logger{Log: cfg.Log, OnDebug: func() { c.carrier.inPion.Store(0) }}),
		pion.WithInsecureSkipVerify(true), // the policy verifies instead
		pion.WithVerifyPeerCertificate(func(chain [][]byte, _ [][]*x509.Certificate) error {
			return cfg.Peer.Verify(chain)
		}),
	}
	if cfg.Role == channel.Client {
		return pion.ClientWithOptions(&c.carrier, c.carrier.peer, clientOptions(common, cfg)...)
	}
	return pion.ServerWithOptions(&c.carrier, c.carrier.peer, serverOptions(common, cfg)...)
}

func clientOptions(common []pion.Option, cfg Config) []pion.ClientOption {
	var options []pion.ClientOption
	for _, o := range common {
		options = append(options, o)
	}
	if len(cfg.Certificates) > 0 {
		options = append(options, pion.WithCertificates(cfg.Certificates[0]))
	}
	if _, err := netip.ParseAddr(cfg.ServerName); err != nil { // RFC 6066 §3 allows no address
		options = append(options, pion.WithServerName(cfg.ServerName))
	}
	return options
}

func serverOptions(common []pion.Option, cfg Config) []pion.ServerOption {
	options := []pion.ServerOption{
		pion.WithCertificates(cfg.Certificates...),
		pion.WithInsecureSkipVerifyHello(cfg.OnCookie == nil),
	}
	for _, o := range common {
		options = append(options, o)
	}
	if cfg.Peer.Demands() {
		options = append(options, pion.WithClientAuth(pion.RequireAnyClientCert))
	}
	if cfg.OnCookie != nil {
		options = append(options, pion.WithServerHelloMessageHook(func(m handshake.MessageServerHello) handshake.Message {
			cfg.OnCookie()
			return &m
		}))
	}
	return options
}
