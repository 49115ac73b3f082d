package capped

import (
	"strings"
	"testing"

	"github.com/quic-go/quic-go/quicvarint"

	"github.com/datachannel/datachannel/wire"
)

// maxStreams is how many unfinished streams the server allows.
const maxStreams = 4096

func TestQDCHugeLength(t *testing.T) {
	lengths := []uint64{maxMessage + 1, 2 * mappable, 1 << 40, quicvarint.Max}
	const claims = 256 // of the longest message, which come to more than can be mapped
	trial{cap: smallCap, peer: func(p *peer) {
		q := p.scriptQDC()
		q.openChannels(0, len(lengths)+claims, wire.Open{})
		for id := range len(lengths) + claims {
			h := wire.Header{Channel: uint64(id), Type: wire.TypeData, HasSequence: true, HasLength: true, Length: maxMessage}
			if id < len(lengths) {
				h.Length = lengths[id]
			}
			_, err := q.begin(append(wire.Draft.AppendHeader(nil, h), 'x'))
			p.check(err)
		}
		p.meet()
	}, server: func(s *server) {
		conn := s.conn()
		for range len(lengths) + claims {
			ch := s.accept(conn)
			s.await("the first byte", func() bool { return ch.Stats().BytesReceived == 1 })
			if ch.ID() < uint64(len(lengths)) {
				_, err := ch.Receive(s.ctx)
				s.expectTooLarge(err)
			}
		}
		s.expectHolding(conn, mib)
		s.meet()
	}}.run(t)
}

func TestQDCEndlessMessage(t *testing.T) {
	trial{cap: bufferCap, heavy: true, peer: func(p *peer) {
		q, piece := p.scriptQDC(), make([]byte, 64*kib)
		q.openChannels(0, 1, wire.Open{})
		str, err := q.begin(qdcData(0, 0, ""))
		p.check(err)
		p.expectHeldBack(maxMessage/len(piece), endless/len(piece), func(int) error {
			_, err := str.Write(piece)
			return err
		})
		q.openChannels(1, 1, wire.Open{})
		p.check(q.send(qdcData(1, 0, "beside it")))
	}, server: func(s *server) {
		conn := s.conn()
		ch := s.accept(conn)
		_, err := ch.Receive(s.ctx)
		s.expectTooLarge(err)
		s.awaitBytes(ch, receiveBuffer*3/4) // the most that one message gets
		s.meet()
		s.receive(s.accept(conn), "beside it")
		s.expectHolding(conn, receiveBuffer)
	}}.run(t)
}

func TestQDCGapThatNeverFills(t *testing.T) {
	const size = 32 * kib
	trial{cap: bufferCap, heavy: true, peer: func(p *peer) {
		q, payload := p.scriptQDC(), strings.Repeat("x", size)
		q.openChannels(0, 1, wire.Open{})
		p.expectHeldBack((receiveBuffer-mib)/size, endless/size, func(i int) error { return q.send(qdcData(0, i+1, payload)) })
		p.meet()
	}, server: func(s *server) {
		conn := s.conn()
		ch, delivered := s.accept(conn), make(chan bool, 1)
		go func() { // a waiting reader admits no more than its own message
			_, err := ch.Receive(s.ctx)
			delivered <- err == nil
		}()
		s.awaitBytes(ch, receiveBuffer-mib)
		s.meet()
		s.meet()
		s.expectHolding(conn, receiveBuffer+mib)
		if s.check(conn.Close()); <-delivered {
			s.Error("a message was delivered around the gap")
		}
	}}.run(t)
}

func TestQDCStreamsThatNeverFinish(t *testing.T) {
	trial{cap: bufferCap, peer: func(p *peer) {
		q := p.scriptQDC()
		q.openChannels(0, 2, wire.Open{})
		unfinished := func(i int) error {
			_, err := q.begin(qdcData(0, i, "x"))
			return err
		}
		for i := range maxStreams - 1 {
			p.check(unfinished(i))
		}
		p.check(q.send(qdcData(1, 0, "on the last stream")))
		p.expectHeldBack(1, 16*maxStreams, func(i int) error { return unfinished(maxStreams - 1 + i) })
		p.meet()
	}, server: func(s *server) {
		conn := s.conn()
		stuck, other := s.accept(conn), s.accept(conn)
		if stuck.ID() != 0 {
			stuck, other = other, stuck
		}
		s.receive(other, "on the last stream")
		s.awaitBytes(stuck, maxStreams)
		s.meet()
		s.meet()
		if n := stuck.Stats().BytesReceived; n != maxStreams {
			s.Errorf("%d streams are unfinished", n)
		}
		s.expectHolding(conn, mib)
	}}.run(t)
}

func TestQDCFloodOfResets(t *testing.T) {
	const resets = 3 * maxStreams
	trial{cap: bufferCap, heavy: true, peer: func(p *peer) {
		q := p.scriptQDC()
		q.openChannels(0, 1, wire.Open{})
		for i := range resets {
			str, err := q.begin(qdcData(0, i, ""))
			p.check(err)
			str.SetReliableBoundary()
			if str.CancelWrite(0x03); i%maxStreams == 0 {
				p.echo()
			}
		}
		p.check(q.send(qdcData(0, resets, "after them")))
	}, server: func(s *server) {
		conn := s.conn()
		s.receive(s.accept(conn), "after them")
		s.expectHolding(conn, 0)
	}}.run(t)
}
