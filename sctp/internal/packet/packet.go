package packet

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
)

// The lengths of the common header, and of a chunk's or parameter's header.
const (
	HeaderLen = 12
	TLVLen    = 4
)

// ErrMalformed is the error of every parser.
var ErrMalformed = errors.New("malformed SCTP packet")

var (
	be         = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	zeros      [4]byte
)

// Type is a chunk's type.
type Type uint8

// The chunk types that we know.
const (
	TypeData             Type = 0
	TypeInit             Type = 1
	TypeInitAck          Type = 2
	TypeSack             Type = 3
	TypeHeartbeat        Type = 4
	TypeHeartbeatAck     Type = 5
	TypeAbort            Type = 6
	TypeShutdown         Type = 7
	TypeShutdownAck      Type = 8
	TypeError            Type = 9
	TypeCookieEcho       Type = 10
	TypeCookieAck        Type = 11
	TypeShutdownComplete Type = 14
	TypeIData            Type = 64  // RFC 8260
	TypeReconfig         Type = 130 // RFC 6525
	TypePad              Type = 132 // RFC 4820
	TypeForwardTSN       Type = 192 // RFC 3758
	TypeIForwardTSN      Type = 194 // RFC 8260
)

// Action says what a receiver that does not know the type does: whether it goes
// on to the next chunk, and whether it tells the sender (RFC 9260 §3.2).
func (t Type) Action() (skip, report bool) { return t&0x80 != 0, t&0x40 != 0 }

// FlagReflected marks an ABORT or SHUTDOWN COMPLETE that carries its sender's
// own verification tag.
const FlagReflected = 0x01

// Header is the common header, without the checksum.
type Header struct {
	Source, Destination uint16
	Tag                 uint32
}

// Append starts a packet. Its checksum is zero until [Seal].
func (h Header) Append(b []byte) []byte {
	b = be.AppendUint16(b, h.Source)
	b = be.AppendUint16(b, h.Destination)
	return append(be.AppendUint32(b, h.Tag), zeros[:]...)
}

// Seal fills in the checksum of a whole packet.
func Seal(p []byte) { binary.LittleEndian.PutUint32(p[8:], checksum(p)) }

func checksum(p []byte) uint32 {
	sum := crc32.Update(0, castagnoli, p[:8])
	sum = crc32.Update(sum, castagnoli, zeros[:])
	return crc32.Update(sum, castagnoli, p[HeaderLen:])
}

// Parse checks a packet's checksum and framing. With zeroOK, a checksum of zero
// passes (RFC 9653 §5.3). There is at least one chunk.
func Parse(p []byte, zeroOK bool) (Header, Chunks, error) {
	if len(p) < HeaderLen+TLVLen || !framed(p[HeaderLen:]) {
		return Header{}, nil, ErrMalformed
	}
	if sum := binary.LittleEndian.Uint32(p[8:]); (sum != 0 || !zeroOK) && sum != checksum(p) {
		return Header{}, nil, ErrMalformed
	}
	return Header{be.Uint16(p), be.Uint16(p[2:]), be.Uint32(p[4:])}, p[HeaderLen:], nil
}

// Chunk is one chunk, without its padding.
type Chunk struct {
	Type  Type
	Flags uint8
	Value []byte
}

// Chunks is a run of chunks whose framing has been checked.
type Chunks []byte

// Next splits off the first chunk. c must not be empty.
func (c Chunks) Next() (Chunk, Chunks) {
	value, rest := split(c)
	return Chunk{Type(c[0]), c[1], value}, rest
}

// Append appends the chunk and its padding.
func (c Chunk) Append(b []byte) []byte {
	return end(append(begin(b, c.Type, c.Flags), c.Value...), len(b))
}

// Param is a parameter or an error cause, which have the same form.
type Param struct {
	Type  uint16
	Value []byte
}

// Append pads b, which starts on a four-byte boundary, and appends the parameter
// unpadded: a chunk's length leaves out its last parameter's padding.
func (p Param) Append(b []byte) []byte {
	b = be.AppendUint16(pad(b), p.Type)
	b = be.AppendUint16(b, uint16(TLVLen+len(p.Value)))
	return append(b, p.Value...)
}

// Params is a run of parameters whose framing has been checked.
type Params []byte

// ParseParams checks the framing of parameters or error causes.
func ParseParams(b []byte) (Params, error) {
	if !framed(b) {
		return nil, ErrMalformed
	}
	return b, nil
}

// All yields the parameters in order.
func (p Params) All(yield func(Param) bool) {
	for len(p) > 0 {
		value, rest := split(p)
		if !yield(Param{be.Uint16(p), value}) {
			return
		}
		p = rest
	}
}

// Padded rounds n up to a multiple of four.
func Padded(n int) int { return (n + 3) &^ 3 }

func pad(b []byte) []byte { return append(b, zeros[:-len(b)&3]...) }

// framed reports whether b is whole chunks or parameters. The last may lack its
// padding.
func framed(b []byte) bool {
	for len(b) > 0 {
		if len(b) < TLVLen {
			return false
		}
		n := int(be.Uint16(b[2:]))
		if n < TLVLen || n > len(b) {
			return false
		}
		b = b[min(Padded(n), len(b)):]
	}
	return true
}

func split(b []byte) (value, rest []byte) {
	n := int(be.Uint16(b[2:]))
	return b[TLVLen:n:n], b[min(Padded(n), len(b)):]
}

func begin(b []byte, t Type, flags uint8) []byte { return append(b, byte(t), flags, 0, 0) }

// end completes the chunk that begins at start.
func end(b []byte, start int) []byte {
	be.PutUint16(b[start+2:], uint16(len(b)-start))
	return pad(b)
}
