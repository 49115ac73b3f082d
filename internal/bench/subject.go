package bench

import (
	"context"

	"github.com/datachannel/datachannel/channel"
)

// Subject is something to measure.
type Subject struct {
	Name string

	// Start does what comes before dialling, such as making keys and listening.
	Start func(*Network) (Stack, error)

	// echoes means that the far end is an echo server in another process, so that
	// messages are counted when they are back.
	echoes bool
	// record, if not zero, is the size of every message, and lets messages be lost.
	record int
}

// Stack makes a subject's connections.
type Stack interface {
	// Connect returns as soon as the near end can open a channel.
	Connect(ctx context.Context) (Pair, error)
	// Close is called after that of every Pair.
	Close()
}

// Pair is both ends of one connection.
type Pair interface {
	// Open opens a channel at the near end, without waiting for the far end.
	Open(ctx context.Context, cfg channel.Config) (End, error)
	// Accept returns the next channel at the far end.
	Accept(ctx context.Context) (End, error)
	// Wire describes what the near end sends.
	Wire() Wire
	// Close also ends the calls that are blocked on either end.
	Close()
}

// End is one end of a channel.
type End interface {
	// Send blocks while the buffer is full, and does not keep message.
	Send(ctx context.Context, message []byte) error
	// Receive returns the next message. It may use buf, which has the size expected.
	Receive(ctx context.Context, buf []byte) ([]byte, error)
}

// Wire is what must be known of a connection to compare its figures with another's.
type Wire struct {
	// Congestion names the congestion controller.
	Congestion string `json:"congestion,omitempty"`
	// PacketSize is the largest IP packet.
	PacketSize int `json:"packet_bytes,omitempty"`
	// MeanPacketSize stands in for it on real sockets under QUIC, which does not
	// tell.
	MeanPacketSize int `json:"mean_packet_bytes,omitempty"`
}

// The sizes of the IP and UDP headers together.
const ipv4Headers, ipv6Headers = 20 + 8, 40 + 8

func meanPacket(bytes, packets uint64, headers int) int {
	return int(bytes/max(packets, 1)) + headers
}
