package channel

import (
	"fmt"
	"time"
)

// Config holds the options of one channel. The zero value is reliable and
// ordered, with normal priority.
type Config struct {
	// Label names the channel, and Protocol says what is spoken on it. Each is
	// UTF-8 of at most 65,535 bytes.
	Label, Protocol string

	// Unordered lets messages be delivered as they arrive.
	Unordered bool

	// Reliability says when a message is given up.
	Reliability Reliability

	// Priority is the channel's share of the bandwidth. Zero means PriorityNormal.
	Priority Priority

	// Negotiated means that both ends open the channel themselves, with the same
	// ID and options, and nothing is announced.
	Negotiated bool

	// ID identifies a negotiated channel. Other channels ignore it.
	ID uint64
}

// Priority is a weight: busy channels share the bandwidth in proportion to it
// (RFC 8831 §6.4). Any value may be used.
type Priority uint16

// The priorities that RFC 8831 §6.4 names.
const (
	PriorityBelowNormal Priority = 128
	PriorityNormal      Priority = 256
	PriorityHigh        Priority = 512
	PriorityExtraHigh   Priority = 1024
)

// Reliability says when a message is given up. The zero value never gives up;
// [Lifetime] and [Retransmits] make the partially reliable ones.
type Reliability struct {
	policy policy
	limit  int64
}

type policy uint8

const (
	reliable policy = iota
	timed
	counted
)

// Lifetime gives a message up d after Send, time in the queue included. The
// wire carries whole milliseconds, so a channel rounds d up. Lifetime(0) is not
// reliable: a message gets the one chance that an idle path gives it.
func Lifetime(d time.Duration) Reliability {
	return Reliability{timed, int64(d)}
}

// Retransmits gives a message up when a part of it is lost after n
// retransmissions.
func Retransmits(n int) Reliability {
	return Reliability{counted, int64(n)}
}

// Reliable reports whether messages are never given up.
func (r Reliability) Reliable() bool { return r.policy == reliable }

// Lifetime returns the argument of [Lifetime], if r was made by it.
func (r Reliability) Lifetime() (time.Duration, bool) {
	if r.policy != timed {
		return 0, false
	}
	return time.Duration(r.limit), true
}

// Retransmits returns the argument of [Retransmits], if r was made by it.
func (r Reliability) Retransmits() (int, bool) {
	if r.policy != counted {
		return 0, false
	}
	return int(r.limit), true
}

// String returns "reliable", or the policy and its limit: "lifetime 100ms".
func (r Reliability) String() string {
	switch r.policy {
	case timed:
		return fmt.Sprintf("lifetime %v", time.Duration(r.limit))
	case counted:
		return fmt.Sprintf("retransmits %d", r.limit)
	default:
		return "reliable"
	}
}

// Limits bounds what one connection holds. A zero field takes its default.
type Limits struct {
	// MaxMessageSize is the largest message that Send takes and Receive returns.
	// NextWriter and NextReader are not bound by it. The default is 16 MiB.
	MaxMessageSize int

	// ReceiveBuffer is how much may wait for the application before the peer is
	// held back. A message that a reader waits for is admitted beyond it. Memory
	// is taken on demand. The default is 32 MiB.
	ReceiveBuffer int

	// ChannelSendBuffer and SendBuffer are how much may wait for transmission, on
	// one channel and on all, before Send blocks. An empty buffer takes a message
	// of any allowed size. The defaults are 1 MiB and 16 MiB.
	ChannelSendBuffer, SendBuffer int

	// MaxChannels is how many channels may be open. The default is 65,535.
	MaxChannels int

	// AcceptBacklog is how many channels may wait for AcceptChannel. Further ones
	// are refused by closing them, as they are once the labels and protocols of those
	// waiting exceed both ReceiveBuffer and 4 MiB. The default is 4,096.
	AcceptBacklog int
}
