package capped

import (
	"strings"
	"testing"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/sctp/internal/packet"
	"github.com/datachannel/datachannel/sctp/internal/script"
	"github.com/datachannel/datachannel/wire"
)

// overdraft is what a peer that ignores the window can add to a full buffer.
const overdraft = window + 12*mib

func TestSCTPHugeLength(t *testing.T) {
	const claims = 1000
	trial{cap: smallCap, peer: func(p *peer) {
		s := p.scriptSCTP()
		chunk := s.script.Data(packet.Data{TSN: s.tsn, PPID: ppidBinary}, "BE", "x")
		chunk[2], chunk[3] = 0xff, 0xff
		s.script.Send(chunk)

		open := wire.AppendDCEPOpen(nil, wire.Open{})
		copy(open[len(open)-4:], "\xff\xff\xff\xff") // both lengths
		for id := range claims {
			s.message(1+id, 0, ppidDCEP, string(open))
		}
		s.expectRefused(1, claims)
		s.openChannels(0, 1, wire.Open{})
		s.message(0, 1, ppidBinary, "after them")
		s.flush()
	}, server: func(s *server) {
		conn := s.conn()
		s.receive(s.accept(conn), "after them")
		s.expectHolding(conn, 0)
	}}.run(t)
}

func TestSCTPDataThatIgnoresTheWindow(t *testing.T) {
	const channels = 1024
	payload := strings.Repeat("x", fragment)
	// Each sends its ith chunk. The Opens have MID 0.
	for name, send := range map[string]func(s *sctpPeer, i uint32){
		"an endless message": func(s *sctpPeer, i uint32) {
			s.data(packet.Data{MID: 1, FSN: i, PPID: ppidBinary}, firstIf(i == 0), payload)
		},
		"a gap that never fills": func(s *sctpPeer, i uint32) {
			if i == 0 {
				s.tsn++
			}
			s.message(0, 2+i, ppidBinary, payload)
		},
		"fragments that never complete": func(s *sctpPeer, i uint32) {
			s.data(packet.Data{Stream: uint16(i % channels), MID: 1, FSN: i / channels, PPID: ppidBinary}, firstIf(i < channels), payload)
		},
	} {
		t.Run(name, trial{cap: bufferCap, heavy: true, peer: func(p *peer) {
			s := p.scriptSCTP()
			s.openChannels(0, channels, wire.Open{})
			s.awaitSack()
			// Once the server discards them all, more would show nothing new.
			for i := uint32(0); i < endless/fragment && s.discarded() < 4*mib/fragment; i++ {
				send(s, i)
			}
			if s.awaitSack(); s.sack.Window > 0 {
				p.Errorf("the window is still %d", s.sack.Window)
			}
			p.meet()
		}, server: func(s *server) {
			conn := s.conn()
			ch := s.accept(conn)
			s.meet()
			s.expectHolding(conn, receiveBuffer+overdraft)
			if n := ch.Stats().MessagesReceived; n > 0 {
				s.Errorf("%d messages were delivered", n)
			}
		}}.run)
	}
}

func firstIf(first bool) string {
	if first {
		return "B"
	}
	return ""
}

func idsFrom(first, count uint16) (ids []uint16) {
	for i := range count {
		ids = append(ids, first+i)
	}
	return ids
}

func TestSCTPResetsThatWaitForEver(t *testing.T) {
	const unreached = script.FirstTSN + 1<<30
	trial{cap: smallCap, peer: func(p *peer) {
		s := p.scriptSCTP()
		s.openChannels(0, 1, wire.Open{})
		ids := idsFrom(1, 64)
		for i := range uint32(4096) { // four times as many streams as may wait
			s.reset(unreached+i, ids...)
		}
		// Answers may be dropped in a flood, so the last request is repeated.
		for s.flush(); !s.results[packet.Busy]; s.flush() {
			s.send(script.Reset(s.request-1, unreached, ids...))
		}
		if s.results[packet.Performed] {
			p.Error("a reset did not wait for its data")
		}
		s.message(0, 1, ppidBinary, "after them")
		s.flush()
	}, server: func(s *server) {
		s.receive(s.accept(s.conn()), "after them")
	}}.run(t)
}

// The peer opens and resets the same IDs over and over, and never answers the server's resets.
func TestSCTPFloodOfOpensAndResets(t *testing.T) {
	trial{cap: bufferCap, peer: func(p *peer) {
		s, open := p.scriptSCTP(), string(wire.AppendDCEPOpen(nil, wire.Open{}))
		ids := idsFrom(0, 64)
		for opens := 0; opens < 4*maxChannels && !s.aborted; opens += len(ids) {
			for _, id := range ids {
				s.message(int(id), 0, ppidDCEP, open)
			}
			s.reset(s.tsn-1, ids...)
		}
		if s.flush(); !s.aborted {
			p.Fatal("the peer was never stopped")
		}
	}, server: func(s *server) {
		s.awaitEnding(s.conn(), channel.EndOverload)
	}}.run(t)
}
