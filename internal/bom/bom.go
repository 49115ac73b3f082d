// Package bom turns text into UTF-8 as its byte-order mark says, since Windows
// editors and PowerShell write such marks. Text without one is left as it is.
package bom

import (
	"bytes"
	"encoding/binary"
	"unicode/utf16"
	"unicode/utf8"
)

var marks = []struct {
	bytes []byte
	order binary.ByteOrder
}{
	{[]byte{0xef, 0xbb, 0xbf}, nil},
	{[]byte{0xff, 0xfe}, binary.LittleEndian},
	{[]byte{0xfe, 0xff}, binary.BigEndian},
}

// Decode decodes a whole text.
func Decode(text []byte) []byte {
	var d Decoder
	return d.End(d.Append(nil, text))
}

// Decoder decodes a text that comes in pieces. It never holds back a whole
// character, so it suits a terminal. The zero value is ready to use.
type Decoder struct {
	started bool
	order   binary.ByteOrder // of UTF-16, or nil
	held    []byte
}

// Append appends the decoding of the next piece to dst.
func (d *Decoder) Append(dst, p []byte) []byte {
	if len(d.held) > 0 {
		p, d.held = append(d.held, p...), nil
	}
	if !d.started {
		for _, mark := range marks {
			if rest, found := bytes.CutPrefix(p, mark.bytes); found {
				p, d.order = rest, mark.order
				break
			}
			if bytes.HasPrefix(mark.bytes, p) {
				d.held = bytes.Clone(p)
				return dst
			}
		}
		d.started = true
	}
	if d.order == nil {
		return append(dst, p...)
	}
	for len(p) >= 2 {
		r, n := rune(d.order.Uint16(p)), 2
		if utf16.IsSurrogate(r) {
			if len(p) < 4 {
				break
			}
			if r = utf16.DecodeRune(r, rune(d.order.Uint16(p[2:]))); r != utf8.RuneError {
				n = 4
			}
		}
		dst, p = utf8.AppendRune(dst, r), p[n:]
	}
	d.held = bytes.Clone(p)
	return dst
}

// End appends what is left at the end of the text.
func (d *Decoder) End(dst []byte) []byte {
	if d.order != nil && len(d.held) > 0 {
		return utf8.AppendRune(dst, utf8.RuneError)
	}
	return append(dst, d.held...)
}
