package channel

import (
	"crypto/x509"
	"fmt"
	"net"
	"time"
)

// Transport is a protocol that carries data channels.
type Transport uint8

// The transports.
const (
	// QDC is QUIC Data Channels (draft-engelbart-quic-data-channels).
	QDC Transport = iota + 1
	// SCTP is SCTP over DTLS (RFC 8831), which browsers speak.
	SCTP
)

// String returns "qdc" or "sctp".
func (t Transport) String() string {
	switch t {
	case QDC:
		return "qdc"
	case SCTP:
		return "sctp"
	default:
		return fmt.Sprintf("Transport(%d)", uint8(t))
	}
}

// Role is an end's part in the QUIC or DTLS handshake. The client gives its
// channels even IDs and the server odd ones.
type Role uint8

// The roles.
const (
	Client Role = iota
	Server
)

// Info describes a connection.
type Info struct {
	// Transport is the one that was chosen.
	Transport Transport

	// ALPN is the protocol token agreed in the handshake, if any.
	ALPN string

	// LocalAddr and RemoteAddr are the ends of the path.
	LocalAddr, RemoteAddr net.Addr

	// PeerCertificates is the chain that the peer presented, leaf first.
	PeerCertificates []*x509.Certificate

	// Capabilities says what this transport and this peer can do.
	Capabilities Capabilities
}

// Capabilities lists what differs between transports and between peers.
type Capabilities struct {
	// Text is whether messages keep their kind. Without it text arrives as Binary.
	Text bool

	// Lifetime and Retransmits are whether channels with that reliability can be
	// opened.
	Lifetime, Retransmits bool

	// Interleaving is whether other channels go on while a large message is sent.
	Interleaving bool

	// Receipts is whether the peer confirms a close. Without it Shutdown can only
	// wait until the path has fallen quiet.
	Receipts bool

	// MaxMessageSize is the largest message that Send takes: the lower of our
	// limit and the peer's.
	MaxMessageSize int
}

// Stats holds the counters of one channel.
type Stats struct {
	// BufferedBytes is what Send accepted and has not been transmitted yet.
	BufferedBytes int

	// MessagesSent counts messages whose last byte has gone to the transport, and
	// MessagesReceived those that arrived whole, read or not.
	MessagesSent, MessagesReceived uint64

	// BytesSent and BytesReceived count payload.
	BytesSent, BytesReceived uint64

	// MessagesExpired counts outgoing messages known to have been given up under
	// the channel's Reliability. QUIC does not tell what became of a message once
	// it was sent in full, so QDC counts only those given up before that.
	MessagesExpired uint64

	// MessagesDropped counts whole messages that a partially reliable channel
	// dropped because they were not read.
	MessagesDropped uint64
}

// ConnStats holds the counters of one connection.
type ConnStats struct {
	// Channels is how many channels are open or closing.
	Channels int

	// BufferedBytes is the sum of the channels' BufferedBytes.
	BufferedBytes int

	// UnreadBytes is how much of the receive buffer is in use, bookkeeping
	// included.
	UnreadBytes int

	// RTT is the smoothed round-trip time, and MinRTT the lowest seen.
	RTT, MinRTT time.Duration

	// Congestion names the congestion controller: "reno", "cubic" or "bbr".
	Congestion string

	// CongestionWindow is in bytes.
	CongestionWindow int

	// PacketSize is the largest IP packet now sent, or zero where the transport
	// does not tell.
	PacketSize int

	// These count QUIC or SCTP packets, retransmissions included.
	PacketsSent, PacketsReceived, PacketsLost uint64

	// BytesSent and BytesReceived count the bytes of those packets, with their headers.
	BytesSent, BytesReceived uint64
}
