package wire

import (
	"errors"
	"fmt"
	"math"
	"unicode/utf8"
)

// MaxLabelLength is the longest label or protocol, in bytes (RFC 8832 §5.1).
const MaxLabelLength = math.MaxUint16

// ErrLabelTooLong is returned for a label or protocol over [MaxLabelLength].
var ErrLabelTooLong = errors.New("label or protocol is longer than 65,535 bytes")

// ChannelType is a reliability policy, perhaps with the Unordered bit
// (RFC 8832 §8.2.2).
type ChannelType uint8

// The parts of a ChannelType.
const (
	Reliable  ChannelType = 0x00
	Rexmit    ChannelType = 0x01
	Timed     ChannelType = 0x02
	Unordered ChannelType = 0x80
)

// Policy returns t without the Unordered bit.
func (t ChannelType) Policy() ChannelType { return t &^ Unordered }

// Open announces a channel, in QDC and DCEP alike.
type Open struct {
	// Type gives the order, and the meaning of Reliability.
	Type ChannelType

	// Priority is the weight of RFC 8831 §6.4.
	Priority uint16

	// Reliability is a count of retransmissions or a lifetime in milliseconds. On
	// a reliable channel it is sent as zero and ignored.
	Reliability uint32

	// Label and Protocol each have at most MaxLabelLength bytes.
	Label, Protocol string
}

func (o Open) reliability() uint32 {
	if o.Type.Policy() == Reliable {
		return 0
	}
	return o.Reliability
}

// checked finishes the parsing of o.
func (o Open) checked() (Open, error) {
	switch {
	case o.Type.Policy() > Timed:
		return Open{}, fmt.Errorf("unknown channel type %#02x", uint8(o.Type))
	case !utf8.ValidString(o.Label):
		return Open{}, errors.New("label is not valid UTF-8")
	case !utf8.ValidString(o.Protocol):
		return Open{}, errors.New("protocol is not valid UTF-8")
	}
	o.Reliability = o.reliability()
	return o, nil
}
