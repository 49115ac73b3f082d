package wire

import (
	"fmt"

	"github.com/quic-go/quic-go/quicvarint"
)

// Dialect is one encoding of QDC.
type Dialect uint8

// The dialects.
const (
	// Draft is draft-engelbart-quic-data-channels.
	Draft Dialect = iota
	// Ext is Draft with the additions of qdc-04-ext.
	Ext
	// Quicdc is what github.com/mengelbart/quicdc speaks.
	Quicdc
)

// Type is what a QDC message is. Its number on the wire depends on the dialect.
type Type uint8

// The types of message.
const (
	// TypeOpen is followed by the body that [Dialect.AppendOpen] makes.
	TypeOpen Type = iota
	// TypeClose follows a channel's last message.
	TypeClose
	// TypeData is followed by one message's payload.
	TypeData
	// TypeOpenOK answers TypeOpen, in Quicdc.
	TypeOpenOK
	// TypeReceipt says that all before the peer's TypeClose has arrived, in Ext.
	TypeReceipt
	// TypeLimit gives its sender's message size limit as the Length, in Ext.
	TypeLimit
	// TypeBatch is followed by Count entries that [AppendEntry] makes, in Ext.
	TypeBatch
)

// Numbers on the wire.
const (
	codeOpen  = 0x00
	codeClose = 0x01

	// Data is 0x02 to 0x07. The draft gives both 0b000001XX and 0x02..0x05, and
	// its two flags mean the same in either.
	bitLength    = 0x01
	bitSequence  = 0x02
	codeUnsorted = 0x04
	codeLastData = 0x07

	codeReceipt       = 0x08
	codeLimit         = 0x09
	codeOrderedBatch  = 0x0a
	codeUnsortedBatch = 0x0b
	bitText           = 0x10

	quicdcOpenOK = 0x01
	quicdcData   = 0x02
	quicdcClose  = 0x03
)

// MaxHeaderLength is the most that a Header takes: five varints.
const MaxHeaderLength = 5 * 8

// Header is the start of a QDC message. Every number must be below 2^62.
type Header struct {
	// Channel is the channel's ID.
	Channel uint64

	// Type says what follows.
	Type Type

	// Text marks TypeData as text. Only Ext carries it.
	Text bool

	// Sequence, if HasSequence, numbers a message or the first of a batch.
	HasSequence bool
	Sequence    uint64

	// Count is the number of messages in a batch.
	Count uint64

	// Length, if HasLength, is the number of bytes that follow. A batch always has one.
	HasLength bool
	Length    uint64
}

// ShortError says that the input ends too early.
type ShortError struct {
	// Need is a length, greater than the input's, that the message has at least.
	Need int
}

// Error says that the message ends too early.
func (*ShortError) Error() string { return "message ends too early" }

// AppendHeader appends h, leaving out what the dialect does not carry. The type
// must be one of the dialect's.
func (d Dialect) AppendHeader(b []byte, h Header) []byte {
	b = quicvarint.Append(b, h.Channel)
	code := d.code(h)
	b = append(b, code)
	fields, _ := d.fields(uint64(code))
	if fields.HasSequence {
		b = quicvarint.Append(b, h.Sequence)
	}
	if fields.Type == TypeBatch {
		b = quicvarint.Append(b, h.Count)
	}
	if fields.HasLength {
		b = quicvarint.Append(b, h.Length)
	}
	return b
}

func (d Dialect) code(h Header) byte {
	switch {
	case h.Type == TypeOpen:
		return codeOpen
	case h.Type == TypeOpenOK:
		return quicdcOpenOK
	case h.Type == TypeClose && d == Quicdc:
		return quicdcClose
	case h.Type == TypeClose:
		return codeClose
	case h.Type == TypeReceipt:
		return codeReceipt
	case h.Type == TypeLimit:
		return codeLimit
	case h.Type == TypeBatch && h.HasSequence:
		return codeOrderedBatch
	case h.Type == TypeBatch:
		return codeUnsortedBatch
	case d == Quicdc:
		return quicdcData
	}
	code := byte(codeUnsorted)
	if h.HasSequence {
		code = bitSequence
	}
	if h.HasLength {
		code |= bitLength
	}
	if h.Text && d == Ext {
		code |= bitText
	}
	return code
}

// fields returns what a number on the wire says of its header.
func (d Dialect) fields(code uint64) (h Header, known bool) {
	if d == Quicdc {
		types := [...]Type{codeOpen: TypeOpen, quicdcOpenOK: TypeOpenOK, quicdcData: TypeData, quicdcClose: TypeClose}
		if code >= uint64(len(types)) {
			return h, false
		}
		return Header{Type: types[code], HasSequence: code == quicdcData}, true
	}
	data := code
	if d == Ext {
		data &^= bitText
	}
	switch {
	case code == codeOpen:
		return Header{Type: TypeOpen}, true
	case code == codeClose:
		return Header{Type: TypeClose}, true
	case data >= bitSequence && data <= codeLastData:
		return Header{Type: TypeData, Text: data != code, HasSequence: data&bitSequence != 0, HasLength: data&bitLength != 0}, true
	case d != Ext:
		return h, false
	case code == codeReceipt:
		return Header{Type: TypeReceipt}, true
	case code == codeLimit:
		return Header{Type: TypeLimit, HasLength: true}, true
	default:
		h = Header{Type: TypeBatch, HasSequence: code == codeOrderedBatch, HasLength: true}
		return h, code == codeOrderedBatch || code == codeUnsortedBatch
	}
}

// ParseHeader parses the header at the start of b, and returns its length. If b
// is too short the error is a [*ShortError].
func (d Dialect) ParseHeader(b []byte) (Header, int, error) {
	p := parser{b: b}
	channel, code := p.varint(), p.varint()
	if p.err != nil {
		return Header{}, 0, p.err
	}
	h, known := d.fields(code)
	if !known {
		return Header{}, 0, fmt.Errorf("unknown message type %#02x", code)
	}
	h.Channel = channel
	if h.HasSequence {
		h.Sequence = p.varint()
	}
	if h.Type == TypeBatch {
		h.Count = p.varint()
	}
	if h.HasLength {
		h.Length = p.varint()
	}
	switch {
	case p.err != nil:
		return Header{}, 0, p.err
	case h.Type == TypeBatch && (h.Count == 0 || h.Count > h.Length || h.Length > MaxBatchLength):
		return Header{}, 0, fmt.Errorf("batch of %d messages in %d bytes", h.Count, h.Length)
	}
	return h, p.n, nil
}

// parser reads fields until the first error, and zeros after it.
type parser struct {
	b   []byte
	n   int
	err error
}

func (p *parser) bytes(n int) []byte {
	if p.err == nil && n > len(p.b)-p.n {
		p.err = &ShortError{Need: p.n + n}
	}
	if p.err != nil {
		return nil
	}
	p.n += n
	return p.b[p.n-n : p.n]
}

func (p *parser) varint() uint64 {
	n := 1
	if p.n < len(p.b) {
		n <<= p.b[p.n] >> 6
	}
	b := p.bytes(n)
	if b == nil {
		return 0
	}
	v, _, _ := quicvarint.Parse(b) // b has the whole number
	return v
}
