package wire

import (
	"errors"
	"fmt"
	"math"

	"github.com/quic-go/quic-go/quicvarint"
)

// AppendOpen appends what follows the header of TypeOpen.
func (d Dialect) AppendOpen(b []byte, o Open) []byte {
	if d == Quicdc {
		b = quicvarint.Append(b, uint64(o.Type))
	} else {
		b = append(b, byte(o.Type))
	}
	b = quicvarint.Append(b, uint64(o.Priority))
	b = quicvarint.Append(b, uint64(o.reliability()))
	for _, text := range [...]string{o.Label, o.Protocol} {
		b = append(quicvarint.Append(b, uint64(len(text))), text...)
	}
	return b
}

// ParseOpen parses what follows the header of TypeOpen, and returns its length.
// A priority or reliability too large for its field is clamped. If b is too short
// the error is a [*ShortError].
func (d Dialect) ParseOpen(b []byte) (Open, int, error) {
	p := parser{b: b}
	var channelType uint64
	if d == Quicdc {
		channelType = p.varint()
	} else if first := p.bytes(1); first != nil {
		channelType = uint64(first[0])
	}
	if channelType > math.MaxUint8 {
		return Open{}, 0, fmt.Errorf("unknown channel type %#02x", channelType)
	}
	o := Open{Type: ChannelType(channelType)}
	o.Priority = uint16(min(p.varint(), math.MaxUint16))
	o.Reliability = uint32(min(p.varint(), math.MaxUint32))
	for _, text := range [...]*string{&o.Label, &o.Protocol} {
		n := p.varint()
		if n > MaxLabelLength {
			return Open{}, 0, ErrLabelTooLong
		}
		*text = string(p.bytes(int(n)))
	}
	if p.err != nil {
		return Open{}, 0, p.err
	}
	o, err := o.checked()
	return o, p.n, err
}

// MaxBatchLength is the greatest Length of a batch.
const MaxBatchLength = 64 << 10

// AppendEntry appends what precedes a message of that length in a batch.
func AppendEntry(b []byte, length int, text bool) []byte {
	v := uint64(length) << 1
	if text {
		v |= 1
	}
	return quicvarint.Append(b, v)
}

// ParseEntry splits the first message off a batch.
func ParseEntry(b []byte) (payload []byte, text bool, rest []byte, err error) {
	v, n, err := quicvarint.Parse(b)
	if err != nil || v>>1 > uint64(len(b)-n) {
		return nil, false, nil, errors.New("a message runs past the end of its batch")
	}
	end := n + int(v>>1)
	return b[n:end], v&1 != 0, b[end:], nil
}

// AppendDatagram appends what precedes the payload of a QUIC datagram in Ext: the
// header of TypeData without a Length, then after. That is how many of the
// sender's unidirectional streams there are up to the channel's latest one.
func AppendDatagram(b []byte, h Header, after uint64) []byte {
	h.Type, h.HasLength = TypeData, false
	return quicvarint.Append(Ext.AppendHeader(b, h), after)
}

// ParseDatagram parses a whole datagram. See [AppendDatagram].
func ParseDatagram(b []byte) (h Header, after uint64, payload []byte, err error) {
	h, n, err := Ext.ParseHeader(b)
	if err != nil {
		return h, 0, nil, err
	}
	if h.Type != TypeData || h.HasLength {
		return h, 0, nil, errors.New("datagram is not Data without a Length")
	}
	p := parser{b: b, n: n}
	after = p.varint()
	return h, after, b[p.n:], p.err
}
