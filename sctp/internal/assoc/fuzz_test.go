package assoc

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/datachannel/datachannel/sctp/internal/packet"
	"github.com/datachannel/datachannel/sctp/internal/script"
	"github.com/datachannel/datachannel/sctp/internal/tx"
)

// FuzzHandshake gives raw chunks, under the right tag, to an association that is
// not yet established.
func FuzzHandshake(f *testing.F) {
	in := script.NewInit(script.Interleaved)
	in.Cookie = []byte("cookie")
	f.Add(in.Append(nil, packet.TypeInitAck), script.Bare(packet.TypeCookieAck), script.Reset(101, 100))
	f.Add(in.Append(nil, packet.TypeInit), script.Bare(packet.TypeCookieEcho), script.Bare(packet.TypeAbort))
	f.Fuzz(func(t *testing.T, first, second, third []byte) {
		b := newBench(t, packet.ZeroChecksum)
		b.Take()
		for _, chunks := range [][]byte{first, second, third} {
			b.Write(script.Packet(0, chunks))
			b.Send(chunks)
			b.wait(200 * ms)
			b.expectWellFormed()
		}
	})
}

func (b *bench) expectWellFormed() {
	for _, text := range b.Take() {
		b.check(!strings.HasPrefix(text, "malformed") && !strings.HasPrefix(text, "unknown"), "sent %s", text)
	}
}

// FuzzAssociation runs a program of four-byte steps on an established association.
// Whatever it does, a peer that then behaves must get the association to drain.
func FuzzAssociation(f *testing.F) {
	f.Add(uint8(0), []byte("\x00\x02\x00\x01\x00\x00\x00\x02\x03\x09\x01\x00\x04\x20\x00\x00\x01\x01\x03\x04\x02\x03\x00\x00"))
	f.Add(uint8(3), []byte("\x03\xff\x05\x00\x04\x09\x00\x00\x01\x00\x02\x09\x04\xff\x00\x00\x05\x00\x02\x01\x06\x01\x00\x00"))
	f.Fuzz(func(t *testing.T, mode uint8, program []byte) {
		features := []packet.Features{script.Plain, script.Interleaved}[mode&1]
		b := connected(t, features, func(c *Config) { c.BBR, c.Path.Probe, c.IdleTimeout = mode&2 != 0, mode&4 != 0, time.Hour })
		var sent uint32
		observe := func() {
			b.expectWellFormed()
			for _, c := range b.Last {
				var d packet.Data
				var fw packet.Forward
				if (c.Type == packet.TypeData || c.Type == packet.TypeIData) && d.Parse(c) == nil {
					sent = max(sent, d.TSN)
				} else if (c.Type == packet.TypeForwardTSN || c.Type == packet.TypeIForwardTSN) && fw.Parse(c) == nil {
					sent = max(sent, fw.Cumulative)
				}
			}
		}
		for step := range slices.Chunk(program[:min(len(program), 512)&^3], 4) {
			b.fuzzStep(step[0], uint32(step[1]), uint32(step[2]), uint32(step[3]), sent)
			observe()
		}
		for round := 0; !b.a.tx.Drained(); round++ {
			b.check(round < 1000 && b.a.Err() == nil, "the sender is wedged: %v", b.a.Err())
			b.Send(script.Sack(sent, script.Window))
			b.wait(200 * ms)
			observe()
		}
		b.wait(2 * resetAllInterval)
		b.Send(b.Forward(b.a.rx.Cumulative() + 1000))
		b.Send(script.Reset(b.a.expectedRequest+300, b.a.rx.Cumulative()))
		b.Take()
		sack := script.Describe(b.Last[len(b.Last)-1])
		for _, c := range b.Last {
			if c.Type == packet.TypeSack {
				sack = script.Describe(c)
			}
		}
		b.check(b.open == 0 && strings.HasSuffix(sack, "window=1048576"), "%d messages are left open; %s", b.open, sack)
	})
}

func (b *bench) fuzzStep(op uint8, x, y, z, sent uint32) {
	received, acked := b.a.rx.Cumulative(), b.a.tx.Cumulative()
	switch op % 8 {
	case 0:
		flags := []string{"", "B", "E", "BE", "U", "BU", "EU", "BEU"}[z%8]
		b.Send(b.Data(packet.Data{TSN: received + x%16, Stream: uint16(y % 2), MID: y / 2 % 4, FSN: z / 8 % 4}, flags, "x"))
	case 1:
		cumulative := min(acked+x%8, sent)
		b.Send(script.Sack(cumulative, []uint32{script.Window, 0, 1000}[x/8%3], cumulative+y%16, cumulative+z%16))
	case 2:
		b.Send(b.Forward(received+x%16, packet.Skip{Stream: uint16(y % 2), Unordered: y&2 != 0, MID: z % 4}))
	case 3:
		b.queueMessage(strings.Repeat("x", 1+int(x)*30), func(p *tx.Piece) { p.Unordered = y&4 != 0 },
			[]func(*tx.Piece){retransmits(tx.Unlimited), retransmits(z % 3), until(b.now + time.Duration(z)*ms)}[y%3])
	case 4:
		b.wait(time.Duration(x) * 4 * ms)
	case 5:
		b.Send(script.Reset(b.a.expectedRequest+x%4-1, received+y%8, uint16(z%2)))
	case 6:
		b.a.Reset(&tx.Stream{ID: uint16(2 + x)})
		b.Send(script.Response(y%4, packet.Result(z%7)))
	case 7:
		b.a.SetPath(Path{Overhead: 28 + int(x)/2, BaseMTU: 1200, MaxMTU: 1500, Probe: y&1 != 0}, b.now)
	}
}
