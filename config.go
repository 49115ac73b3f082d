package datachannel

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/qdc"
	"github.com/datachannel/datachannel/sctp"
)

// Config holds the options of a connection or a listener. A zero field takes its
// default, and a nil *Config is all defaults. It is copied, so it can be reused.
type Config struct {
	// Transports lists the transports to use, by preference. Empty means QDC, then
	// SCTP.
	Transports []channel.Transport

	// Certificates are what we present. A listener picks one by the name that the
	// client asks for; everything else uses the first. A Listener or Peer without
	// one makes its own.
	Certificates []tls.Certificate

	// PeerFingerprints admit a peer whose certificate has one of them, whatever its
	// names and dates. On a listener they demand a client certificate. They are
	// SHA-256, SHA-384 or SHA-512, in either case, with or without colons, bare or as
	// SDP or openssl prints them.
	PeerFingerprints []string

	// RootCAs admit a server whose chain leads to one of them and has ServerName.
	// Without them or PeerFingerprints, Dial uses the system's roots.
	RootCAs *x509.CertPool

	// ServerName is the name that the server must prove. Dial and DialPacket take
	// it from the address by default.
	ServerName string

	// ClientCAs make a listener demand a client certificate, and admit one whose
	// chain leads to one of them.
	ClientCAs *x509.CertPool

	// InsecureSkipVerify makes Dial take any server, an impostor included. It has no
	// effect beside PeerFingerprints or RootCAs.
	InsecureSkipVerify bool

	// Congestion is the controller for what we send over SCTP.
	Congestion Congestion

	// Extensions makes Dial and offers put "qdc-04-ext" first. It keeps text apart
	// from binary, allows Retransmits, and is faster with small messages.
	Extensions bool

	// ALPN lists the protocol tokens of QDC, by preference. By default Dial and
	// offers have "qdc-04", and listeners and answers take "qdc-04-ext" too, unless
	// Dialect is Quicdc. Extensions adds "qdc-04-ext" to a list that lacks it.
	ALPN []string

	// Dialect is the reading of the QDC draft that the peer has.
	Dialect qdc.Dialect

	// Limits bounds what each connection holds.
	Limits channel.Limits

	// HalfClose lets a channel go on sending after the peer's close, which is then
	// answered only when this end closes the channel too. An echo server or a proxy
	// needs that, or its last replies are refused. It has no effect without
	// [channel.Capabilities.Receipts].
	HalfClose bool

	// HandshakeTimeout bounds the making of a connection. The default is 10 s.
	HandshakeTimeout time.Duration

	// IdleTimeout is how long the peer may be silent, keep-alives notwithstanding.
	// It is also how long ICE waits for the peer to show up. The default is 30 s.
	IdleTimeout time.Duration

	// MaxHandshakes bounds a listener's handshakes in progress and, separately, its
	// answers that wait for their peer. Past a quarter of it, clients must first
	// prove their address. The default is 1,024.
	MaxHandshakes int

	// MaxMTU is the largest IP packet that path MTU discovery tries, from 576 to
	// 9,000 bytes. The default is 1,500. QUIC never goes above 1,500, and with a
	// lower MaxMTU keeps to the 1,200 bytes of payload that it requires of every path.
	MaxMTU int

	// ICE holds the options of connections made by offer and answer.
	ICE ICEConfig

	// Logger gets the library's log. The default is to log nothing.
	Logger *slog.Logger

	// KeyLog gets the secrets of each connection, in the format of SSLKEYLOGFILE.
	// Whoever reads them can decrypt the traffic.
	KeyLog io.Writer

	// QlogDir is a directory that gets a qlog file for each QUIC connection.
	QlogDir string
}

// Congestion is a congestion controller for SCTP.
type Congestion = sctp.Congestion

// The congestion controllers.
const (
	// Cubic, the default, takes every loss for congestion, as most traffic does.
	Cubic = sctp.Cubic
	// BBR models the path, and keeps its speed under light random loss.
	BBR = sctp.BBR
)

// ICEConfig says how peers find a path to each other. A Listener uses only Addrs
// and PublicAddrs.
type ICEConfig struct {
	// Servers are the STUN and TURN servers to use. There are none by default.
	Servers []ICEServer

	// Addrs are the local addresses to use. The default is every address of every
	// interface but loopback. A Listener that is bound to one address uses that.
	Addrs []netip.Addr

	// PublicAddrs are announced in place of the local addresses, by a host to which
	// a NAT forwards them with the ports unchanged.
	PublicAddrs []netip.Addr

	// Trickle makes Offer and Answer return at once, and leaves the candidates to
	// [Peer.NextCandidate].
	Trickle bool

	// RelayOnly keeps to TURN, so that the peer does not learn our addresses.
	RelayOnly bool

	// DisableMDNS stops the multicast queries for the ".local" names behind which
	// browsers hide their addresses. Such a peer is still found if it can reach us.
	DisableMDNS bool

	// ListenPacket, if set, opens each of ICE's UDP sockets, for instance within a
	// range of ports. ICE closes them.
	ListenPacket func(local netip.Addr) (net.PacketConn, error)
}

// ICEServer is a STUN or TURN server.
type ICEServer struct {
	// URL is "stun:host:port", "turn:host:port", "turn:host:port?transport=tcp" or
	// "turns:host:port" (RFC 7064, RFC 7065).
	URL string

	// Username and Password are for TURN.
	Username, Password string
}
