package sctp

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/sctp/internal/packet"
	"github.com/datachannel/datachannel/sctp/internal/script"
)

// A peer that ignores the window and never answers must not make memory grow
// without bound. Each flood runs twice as long as it takes to reach its limit, and
// the second half must add nothing.
func TestFloodsAreBounded(t *testing.T) {
	measurement(t)
	kilo := strings.Repeat("x", 1000)
	binary := func(id, mid, fsn uint32) packet.Data {
		return packet.Data{Stream: uint16(id), MID: mid, FSN: fsn, PPID: ppidBinary}
	}
	firstIf := func(first bool) string { return map[bool]string{true: "B"}[first] }
	for _, c := range []struct {
		name  string
		half  uint32 // chunks
		mib   int
		chunk func(s *scripted, i uint32) []byte
	}{
		{"an endless message", 2000, 2, func(s *scripted, i uint32) []byte {
			return s.chunk(binary(1, 1, i), firstIf(i == 0), kilo)
		}},
		{"an endless open", 2000, 2, func(s *scripted, i uint32) []byte {
			return s.chunk(packet.Data{Stream: 3, FSN: i, PPID: ppidDCEP}, firstIf(i == 0), kilo)
		}},
		{"opens that never finish", 3000, 4, func(s *scripted, i uint32) []byte {
			return s.chunk(packet.Data{Stream: uint16(2 + i/100), FSN: i % 100, PPID: ppidDCEP}, firstIf(i%100 == 0), kilo)
		}},
		{"tiny unread messages", 120_000, 32, func(s *scripted, _ uint32) []byte { return s.message(1, ppidBinary, "x") }},
		{"tiny fragments behind a gap", 70_000, 32, func(s *scripted, i uint32) []byte {
			s.tsn = 103 + i
			return s.chunk(binary(1, i, 5), "", "x")
		}},
		{"first fragments behind a gap", 70_000, 32, func(s *scripted, i uint32) []byte {
			s.tsn = 103 + i
			return s.chunk(binary(1, i, 0), "BU", "x")
		}},
		{"a huge gap filled from above", 15_000, 20, func(s *scripted, i uint32) []byte {
			s.tsn = 60_000 - i
			return s.chunk(binary(1, 9, i), "", kilo)
		}},
		{"a message begun on every stream", 70_000, 40, func(s *scripted, i uint32) []byte {
			return s.chunk(binary(2+i%65_000, i/65_000, 0), "B", "x")
		}},
		{"opens", 70_000, 32, func(s *scripted, i uint32) []byte { return s.open(uint16(2 + i%65_000)) }},
		{"resets that wait for ever", 12_000, 8, func(s *scripted, i uint32) []byte {
			return script.Reset(101+i, 1<<30+i, uint16(i))
		}},
		{"heartbeats", 5000, 1, func(*scripted, uint32) []byte {
			return packet.With(packet.TypeHeartbeat, packet.ParamHeartbeatInfo, []byte(kilo)).Append(nil)
		}},
		{"FORWARD-TSNs", 20_000, 1, func(s *scripted, i uint32) []byte {
			return s.Forward(102+i<<29, packet.Skip{Stream: uint16(i), MID: i})
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			cfg := Config{Limits: channel.Limits{ReceiveBuffer: 256 << 10, AcceptBacklog: 100}}
			withScript(t, script.NewInit(script.Interleaved), cfg, func(s *scripted) {
				s.accepted(1, 1)
				heap := []int{liveHeap()}
				for i := uint32(0); len(heap) < 3; heap = append(heap, liveHeap()) {
					for end := i + c.half; i < end; s.Read() {
						var chunks []byte
						for ; len(chunks) < 8000 && i < end; i++ {
							chunks = append(chunks, c.chunk(s, i)...)
						}
						s.Send(chunks)
					}
				}
				t.Logf("%d KiB, then %d KiB", (heap[1]-heap[0])>>10, (heap[2]-heap[0])>>10)
				if heap[1]-heap[0] > c.mib<<20 || heap[2]-heap[1] > 512<<10 {
					t.Errorf("the heap grew by %d KiB, then by %d KiB", (heap[1]-heap[0])>>10, (heap[2]-heap[1])>>10)
				}
				if err := s.conn.Context().Err(); err != nil {
					t.Errorf("the connection ended, and so proves nothing: %v", err)
				}
			})
		})
	}
}

func TestReusingAnIDWithoutAnsweringResetsIsOverload(t *testing.T) {
	measurement(t)
	withScript(t, browser, Config{Limits: channel.Limits{AcceptBacklog: 1}}, func(s *scripted) {
		for i := 0; i < 2*maxStrays && s.conn.Context().Err() == nil; s.Read() {
			var chunks []byte
			for ; len(chunks) < 8000; i++ {
				chunks = slices.Concat(chunks, s.open(1), s.reset(1))
			}
			s.Send(chunks)
		}
		expectEnding(s.t, s.conn, channel.EndOverload, false)
	})
}

// FuzzChannels runs a program of three-byte steps by the peer and the application
// on a few stream IDs. Afterwards the peer closes everything, and nothing may be left.
func FuzzChannels(f *testing.F) {
	f.Add([]byte("\x00\x01\x00\x01\x01\x01\x06\x00\x00\x02\x01\x00\x00\x01\x00\x03\x00\x00\x07\x00\x00"))
	f.Add([]byte("\x04\x02\x01\x05\x00\x09\x01\x02\x04\x02\x02\x00\x04\x02\x01\x07\x00\x00\x08\x09\x00\x09\x03\x01"))
	f.Fuzz(func(t *testing.T, program []byte) {
		cfg := Config{Limits: channel.Limits{AcceptBacklog: 3, MaxChannels: 5}}
		withScript(t, script.NewInit(script.Interleaved), cfg, func(s *scripted) {
			p := &fuzzPeer{scripted: s}
			for step := range slices.Chunk(program[:min(len(program), 300)/3*3], 3) {
				p.step(step[0], uint16(step[1]%4), step[2])
				p.listen()
			}
			p.closeAll()
		})
	})
}

// fuzzPeer remembers what it has to acknowledge.
type fuzzPeer struct {
	*scripted
	channels      []channel.DataChannel
	sent, pending uint32 // the last TSN, and the last reset request
}

func (p *fuzzPeer) listen() {
	p.Take()
	for _, c := range p.Last {
		var d packet.Data
		var f packet.Forward
		param, _ := c.FirstParam()
		r, _ := packet.ParseReconfiguration(param)
		switch {
		case c.Type == packet.TypeIData && d.Parse(c) == nil:
			p.sent = max(p.sent, d.TSN)
		case c.Type == packet.TypeIForwardTSN && f.Parse(c) == nil:
			p.sent = max(p.sent, f.Cumulative)
		case c.Type == packet.TypeReconfig && r.Type == packet.ParamResetOutgoing:
			p.pending = r.Sequence
		}
	}
}

func (p *fuzzPeer) acknowledge() {
	p.Send(script.Sack(p.sent, script.Window), script.Response(p.pending, packet.Performed))
}

func (p *fuzzPeer) step(op byte, id uint16, x byte) {
	ctx, cancel := context.WithTimeout(p.t.Context(), ms)
	defer cancel()
	keep := func(ch channel.DataChannel, err error) {
		if err == nil {
			p.channels = append(p.channels, ch)
		}
	}
	switch op %= 10; {
	case op == 0:
		p.Send(p.open(id))
	case op == 1:
		p.Send(p.message(id, 50+uint32(x%8), string([]byte{x / 8})))
	case op == 2:
		p.Send(p.reset(id))
	case op == 3:
		p.acknowledge()
	case op == 4:
		keep(p.conn.OpenChannel(ctx, channel.Config{
			Negotiated: x&1 != 0, ID: uint64(id), Reliability: []channel.Reliability{{}, channel.Retransmits(0)}[x>>1&1],
		}))
	case op == 6:
		keep(p.conn.AcceptChannel(ctx))
	case op == 8:
		time.Sleep(time.Duration(x) * ms)
	case op == 9:
		p.Send(p.chunk(packet.Data{Stream: id, MID: p.mids[id], PPID: 50 + uint32(x>>4), FSN: 1}, []string{"B", "E", "BU", "EU"}[x%4], "\x03"))
	case len(p.channels) == 0:
	case op == 5:
		_ = p.channels[int(id)%len(p.channels)].Send(ctx, make([]byte, 100*int(x))) // it may be closed
	default:
		must(p.t, p.channels[int(id)%len(p.channels)].Close())
	}
}

func (p *fuzzPeer) closeAll() {
	p.Send(p.reset())
	for range 300 {
		if p.conn.Stats().Channels == 0 {
			return
		}
		p.step(6, 0, 0)
		p.acknowledge()
		time.Sleep(50 * ms)
		p.listen()
	}
	p.t.Errorf("left: %+v", p.conn.Stats())
}
