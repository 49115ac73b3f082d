package packet

const (
	flagLast      = 0x01
	flagFirst     = 0x02
	flagUnordered = 0x04
	flagImmediate = 0x08
)

// Data is a DATA chunk or an I-DATA chunk (RFC 8260 §2.1).
type Data struct {
	TSN uint32

	// MID numbers the message within its stream. In DATA it is the 16-bit stream
	// sequence number.
	MID uint32

	// I-DATA has a PPID in the first fragment and an FSN in the others. DATA has a
	// PPID in all, and no FSN.
	PPID, FSN uint32

	Stream                 uint16
	First, Last, Unordered bool

	// Immediate asks for a SACK without delay.
	Immediate bool

	Payload []byte
}

// DataHeaderLen returns the length of an I-DATA or a DATA chunk without payload.
func DataHeaderLen(interleaved bool) int {
	if interleaved {
		return 20
	}
	return 16
}

// Parse fills d from a chunk of either type. The payload may be empty.
func (d *Data) Parse(c Chunk) error {
	interleaved := c.Type == TypeIData
	v, n := c.Value, DataHeaderLen(interleaved)-TLVLen
	if len(v) < n {
		return ErrMalformed
	}
	d.TSN, d.Stream, d.Payload = be.Uint32(v), be.Uint16(v[4:]), v[n:]
	d.First, d.Last = c.Flags&flagFirst != 0, c.Flags&flagLast != 0
	d.Unordered, d.Immediate = c.Flags&flagUnordered != 0, c.Flags&flagImmediate != 0
	switch {
	case !interleaved:
		d.MID, d.PPID, d.FSN = uint32(be.Uint16(v[6:])), be.Uint32(v[8:]), 0
	case d.First:
		d.MID, d.PPID, d.FSN = be.Uint32(v[8:]), be.Uint32(v[12:]), 0
	default:
		d.MID, d.PPID, d.FSN = be.Uint32(v[8:]), 0, be.Uint32(v[12:])
	}
	return nil
}

// Frame makes a chunk of b, which has room for the header and then n bytes of
// payload already in place. It ignores d.Payload, and returns the padded chunk.
func (d *Data) Frame(b []byte, n int, interleaved bool) []byte {
	b = b[:DataHeaderLen(interleaved)+n]
	b[1] = flag(d.Last, flagLast) | flag(d.First, flagFirst) |
		flag(d.Unordered, flagUnordered) | flag(d.Immediate, flagImmediate)
	be.PutUint32(b[4:], d.TSN)
	be.PutUint16(b[8:], d.Stream)
	if !interleaved {
		b[0] = byte(TypeData)
		be.PutUint16(b[10:], uint16(d.MID))
		be.PutUint32(b[12:], d.PPID)
		return end(b, 0)
	}
	b[0] = byte(TypeIData)
	be.PutUint16(b[10:], 0)
	be.PutUint32(b[12:], d.MID)
	if d.First {
		be.PutUint32(b[16:], d.PPID)
	} else {
		be.PutUint32(b[16:], d.FSN)
	}
	return end(b, 0)
}

// SetImmediate sets the I bit of the encoded chunk that b starts with.
func SetImmediate(b []byte) { b[1] |= flagImmediate }

func flag(set bool, bit uint8) uint8 {
	if set {
		return bit
	}
	return 0
}

// SackLen is the length of a SACK without gap blocks or duplicates, each of
// which adds four bytes.
const SackLen = 16

// Gap is a run of received TSNs, as inclusive offsets from the cumulative TSN.
type Gap struct{ Start, End uint16 }

// Sack is a selective acknowledgement.
type Sack struct {
	Cumulative, Window uint32
	Gaps               []Gap
	Duplicates         []uint32
}

// Parse fills s, reusing its slices.
func (s *Sack) Parse(c Chunk) error {
	v := c.Value
	if len(v) < SackLen-TLVLen {
		return ErrMalformed
	}
	s.Cumulative, s.Window = be.Uint32(v), be.Uint32(v[4:])
	gaps, duplicates := int(be.Uint16(v[8:])), int(be.Uint16(v[10:]))
	if v = v[12:]; len(v) < 4*(gaps+duplicates) {
		return ErrMalformed
	}
	s.Gaps, s.Duplicates = s.Gaps[:0], s.Duplicates[:0]
	for i := range gaps {
		s.Gaps = append(s.Gaps, Gap{be.Uint16(v[4*i:]), be.Uint16(v[4*i+2:])})
	}
	for i := range duplicates {
		s.Duplicates = append(s.Duplicates, be.Uint32(v[4*(gaps+i):]))
	}
	return nil
}

// Append appends the chunk.
func (s *Sack) Append(b []byte) []byte {
	start := len(b)
	b = be.AppendUint32(begin(b, TypeSack, 0), s.Cumulative)
	b = be.AppendUint32(b, s.Window)
	b = be.AppendUint16(b, uint16(len(s.Gaps)))
	b = be.AppendUint16(b, uint16(len(s.Duplicates)))
	for _, g := range s.Gaps {
		b = be.AppendUint16(be.AppendUint16(b, g.Start), g.End)
	}
	for _, tsn := range s.Duplicates {
		b = be.AppendUint32(b, tsn)
	}
	return end(b, start)
}

// Skip names the last abandoned message of one stream.
type Skip struct {
	Stream    uint16
	Unordered bool // I-FORWARD-TSN only
	MID       uint32
}

// Forward is a FORWARD-TSN (RFC 3758 §3.2) or an I-FORWARD-TSN (RFC 8260 §2.3.1).
type Forward struct {
	Cumulative uint32
	Skips      []Skip
}

// ForwardLen returns the length of either chunk with that many skips.
func ForwardLen(skips int, interleaved bool) int {
	if interleaved {
		return 8 + 8*skips
	}
	return 8 + 4*skips
}

// Parse fills f from a chunk of either type, reusing its slice.
func (f *Forward) Parse(c Chunk) error {
	v, size := c.Value, 4
	if c.Type == TypeIForwardTSN {
		size = 8
	}
	if len(v) < 4 || (len(v)-4)%size != 0 {
		return ErrMalformed
	}
	f.Cumulative, f.Skips = be.Uint32(v), f.Skips[:0]
	for v = v[4:]; len(v) > 0; v = v[size:] {
		s := Skip{Stream: be.Uint16(v), MID: uint32(be.Uint16(v[2:]))}
		if c.Type == TypeIForwardTSN {
			s.Unordered, s.MID = s.MID&1 != 0, be.Uint32(v[4:])
		}
		f.Skips = append(f.Skips, s)
	}
	return nil
}

// Append appends the chunk.
func (f *Forward) Append(b []byte, interleaved bool) []byte {
	start, t := len(b), TypeForwardTSN
	if interleaved {
		t = TypeIForwardTSN
	}
	b = be.AppendUint32(begin(b, t, 0), f.Cumulative)
	for _, s := range f.Skips {
		b = be.AppendUint16(b, s.Stream)
		if interleaved {
			b = be.AppendUint32(append(b, 0, flag(s.Unordered, 1)), s.MID)
		} else {
			b = be.AppendUint16(b, uint16(s.MID))
		}
	}
	return end(b, start)
}

// Unwrap returns the 64-bit TSN nearest to near that ends in tsn. Counting in 64
// bits keeps serial number arithmetic (RFC 9260 §1.6) out of all other code.
func Unwrap(tsn uint32, near uint64) uint64 {
	return near + uint64(int32(tsn-uint32(near)))
}

// Widen returns the 64-bit form of an initial TSN, far enough from zero for
// [Unwrap] never to go below it.
func Widen(tsn uint32) uint64 { return 1<<32 | uint64(tsn) }
