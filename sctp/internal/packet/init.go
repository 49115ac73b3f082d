package packet

import "slices"

const (
	paramIPv4           = 5
	paramIPv6           = 6
	paramCookie         = 7
	paramUnrecognized   = 8
	paramCookieLifetime = 9
	paramAddressTypes   = 12
	paramZeroChecksum   = 0x8001 // RFC 9653
	paramExtensions     = 0x8008 // RFC 5061 §4.2.7
	paramForwardTSN     = 0xc000 // RFC 3758

	// methodDTLS is the error detection that stands in for the checksum.
	methodDTLS = 1

	// maxUnrecognized keeps a report of unknown parameters within one packet.
	maxUnrecognized = 256
)

// Features is a set of extensions.
type Features uint8

// The extensions.
const (
	Reconfig Features = 1 << iota
	ForwardTSN
	IData
	IForwardTSN
	ZeroChecksum
)

// Has reports whether f includes all of g.
func (f Features) Has(g Features) bool { return f&g == g }

var extensions = [...]struct {
	feature Features
	chunk   Type
}{{Reconfig, TypeReconfig}, {ForwardTSN, TypeForwardTSN}, {IData, TypeIData}, {IForwardTSN, TypeIForwardTSN}}

// Init is an INIT or an INIT ACK. It has no addresses, which mean nothing inside
// DTLS (RFC 8261 §6.1).
type Init struct {
	Tag, Window           uint32
	OutStreams, InStreams uint16
	TSN                   uint32
	Features              Features
	Cookie                []byte

	// Unrecognized are the parameters that Parse did not know and that ask to be
	// reported. Append reports them.
	Unrecognized []Param
}

// ParseInit parses the value of an INIT or an INIT ACK.
func ParseInit(v []byte) (Init, error) {
	if len(v) < 16 {
		return Init{}, ErrMalformed
	}
	in := Init{
		Tag: be.Uint32(v), Window: be.Uint32(v[4:]),
		OutStreams: be.Uint16(v[8:]), InStreams: be.Uint16(v[10:]), TSN: be.Uint32(v[12:]),
	}
	params, err := ParseParams(v[16:])
	reported := 0
	for p := range params.All {
		if in.take(p) {
			continue
		}
		// The action bits are those of chunks (RFC 9260 §3.2.1).
		skip, report := Type(p.Type >> 8).Action()
		if size := 2*TLVLen + Padded(len(p.Value)); report && reported+size <= maxUnrecognized {
			reported += size
			in.Unrecognized = append(in.Unrecognized, p)
		}
		if !skip {
			break
		}
	}
	return in, err
}

// take notes p, and reports whether its type is known.
func (in *Init) take(p Param) bool {
	switch p.Type {
	case paramCookie:
		in.Cookie = p.Value
	case paramForwardTSN:
		in.Features |= ForwardTSN
	case paramZeroChecksum:
		if len(p.Value) == 4 && be.Uint32(p.Value) == methodDTLS {
			in.Features |= ZeroChecksum
		}
	case paramExtensions:
		for _, e := range extensions {
			if slices.Contains(p.Value, byte(e.chunk)) {
				in.Features |= e.feature
			}
		}
	case paramIPv4, paramIPv6, paramUnrecognized, paramCookieLifetime, paramAddressTypes:
	default:
		return false
	}
	return true
}

// Append appends the chunk, as t.
func (in *Init) Append(b []byte, t Type) []byte {
	start := len(b)
	b = be.AppendUint32(begin(b, t, 0), in.Tag)
	b = be.AppendUint32(b, in.Window)
	b = be.AppendUint16(be.AppendUint16(b, in.OutStreams), in.InStreams)
	b = be.AppendUint32(b, in.TSN)
	if len(in.Cookie) > 0 {
		b = Param{paramCookie, in.Cookie}.Append(b)
	}
	var chunks []byte
	for _, e := range extensions {
		if in.Features.Has(e.feature) {
			chunks = append(chunks, byte(e.chunk))
		}
	}
	if len(chunks) > 0 {
		b = Param{paramExtensions, chunks}.Append(b)
	}
	if in.Features.Has(ZeroChecksum) {
		b = Param{paramZeroChecksum, be.AppendUint32(nil, methodDTLS)}.Append(b)
	}
	for _, p := range in.Unrecognized {
		b = Param{paramUnrecognized, p.Append(nil)}.Append(b)
	}
	if in.Features.Has(ForwardTSN) {
		b = Param{Type: paramForwardTSN}.Append(b)
	}
	return end(b, start)
}
