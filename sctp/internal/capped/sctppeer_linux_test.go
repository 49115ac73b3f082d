package capped

import (
	"encoding/binary"
	"errors"
	"io"
	"log/slog"
	"maps"
	"net"
	"slices"
	"time"

	"github.com/datachannel/datachannel/internal/auth"
	"github.com/datachannel/datachannel/internal/dtls"
	"github.com/datachannel/datachannel/internal/udp"
	"github.com/datachannel/datachannel/sctp/internal/packet"
	"github.com/datachannel/datachannel/sctp/internal/script"
	"github.com/datachannel/datachannel/wire"
)

const (
	// RFC 8831 §8.
	ppidDCEP, ppidBinary = 50, 53

	// fragment nearly fills the largest record that the server reads.
	fragment = 7900
	// burst is how many packets a socket buffer of the default size holds.
	burst = 8
	// maxRequests is how many answers, a packet each, such a buffer holds.
	maxRequests = 128
	// repeatAfter is when a packet is taken for lost. A needless repeat does no harm.
	repeatAfter = 250 * time.Millisecond
)

// sctpPeer sends chunks over DTLS, whatever the window, and acknowledges nothing.
// Every packet has a HEARTBEAT and is repeated until that is answered, so the server
// sees all of a flood however slow it is.
type sctpPeer struct {
	*peer
	script script.Peer

	tsn, request    uint32 // the next of each
	chunks          []byte // of the next packet
	packets, probes uint32 // sent so far
	unanswered      map[uint32][]byte

	// What the server has said.
	sack    packet.Sack
	results map[packet.Result]bool
	resets  map[int]bool // by stream
	asked   uint32       // the number of its last request
	aborted bool
}

func (p *peer) dtlsConfig() dtls.Config {
	pin, err := auth.ParseFingerprint(p.server.Fingerprint)
	p.check(err)
	return dtls.Config{Peer: auth.Policy{Pins: []auth.Fingerprint{pin}}, Log: slog.New(slog.DiscardHandler)}
}

func (p *peer) dialDTLS() *dtls.Conn {
	p.Helper()
	link := udp.NewLink(&udp.Path{Local: p.socket.LocalAddr(), Remote: p.serverAddr, Relay: func(b []byte) {
		_, _ = p.socket.WriteTo(b, p.serverAddr) // a failure is a loss
	}})
	p.tasks.Go(func() {
		for buf := make([]byte, 2*kib); ; {
			n, err := p.socket.Read(buf)
			if err != nil {
				return
			}
			link.Deliver(buf[:n])
		}
	})
	conn, err := dtls.Handshake(p.ctx, link, p.dtlsConfig())
	p.onLeaving(func() {
		if err == nil {
			_ = conn.Close()
		}
		_ = p.socket.Close()
	})
	p.check(err)
	return conn
}

func (p *peer) scriptSCTP() *sctpPeer {
	p.Helper()
	conn, buf := p.dialDTLS(), make([]byte, 2*kib)
	s := &sctpPeer{
		peer: p, tsn: script.FirstTSN, request: script.FirstTSN,
		unanswered: map[uint32][]byte{}, results: map[packet.Result]bool{}, resets: map[int]bool{},
	}
	s.script = script.Peer{
		T: p.T, Init: script.NewInit(script.Interleaved),
		Write: func(b []byte) { _, _ = conn.Write(b) }, // Read tells of the end
		Read: func() [][]byte {
			_ = conn.SetReadDeadline(time.Now().Add(repeatAfter))
			n, err := conn.Read(buf)
			if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() && p.ctx.Err() == nil {
				return nil
			}
			if errors.Is(err, io.EOF) && !s.aborted {
				s.aborted = true // the ABORT itself was lost
				return nil
			}
			if err != nil {
				p.Fatalf("the scripted peer: %v", err)
			}
			return [][]byte{buf[:n]}
		},
	}
	for !s.listen() || s.script.Last[0].Type != packet.TypeCookieEcho {
		continue
	}
	s.flush()
	return s
}

// listen takes in the server's next packet, and reports whether one came in time.
func (s *sctpPeer) listen() bool {
	s.script.Take()
	for _, c := range s.script.Last {
		param, _ := c.FirstParam()
		switch c.Type {
		case packet.TypeInit:
			s.script.AnswerInit()
		case packet.TypeCookieEcho:
			s.script.Send(script.Bare(packet.TypeCookieAck))
		case packet.TypeHeartbeatAck:
			delete(s.unanswered, binary.BigEndian.Uint32(param.Value))
		case packet.TypeSack:
			s.check(s.sack.Parse(c))
		case packet.TypeAbort:
			s.aborted = true
		case packet.TypeReconfig:
			r, err := packet.ParseReconfiguration(param)
			if s.check(err); r.Type == packet.ParamResponse {
				s.results[r.Result] = true
				continue
			}
			s.asked = r.Sequence
			for _, id := range r.Streams {
				s.resets[int(id)] = true
			}
		}
	}
	return len(s.script.Last) > 0
}

// send queues an encoded chunk.
func (s *sctpPeer) send(chunk []byte) {
	if len(s.chunks)+len(chunk) > fragment+packet.DataHeaderLen(true) {
		if s.transmit(); len(s.unanswered) == burst {
			s.awaitAnswers()
		}
	}
	s.chunks = append(s.chunks, chunk...)
}

func (s *sctpPeer) transmit() {
	s.packets++
	heartbeat := packet.With(packet.TypeHeartbeat, packet.ParamHeartbeatInfo, binary.BigEndian.AppendUint32(nil, s.packets))
	b := script.Packet(s.script.Theirs.Tag, s.chunks, heartbeat.Append(nil))
	s.unanswered[s.packets], s.chunks = b, s.chunks[:0]
	if s.script.Write(b); s.packets%256 == 0 {
		s.echo()
	}
}

func (s *sctpPeer) awaitAnswers() {
	for len(s.unanswered) > 0 && !s.aborted {
		if !s.listen() {
			for _, number := range slices.Sorted(maps.Keys(s.unanswered)) {
				s.script.Write(s.unanswered[number])
			}
		}
	}
}

// flush returns once the server has seen every chunk, or has aborted.
func (s *sctpPeer) flush() {
	s.transmit()
	s.awaitAnswers()
}

// data queues an I-DATA chunk with the next TSN.
func (s *sctpPeer) data(d packet.Data, flags, payload string) {
	d.TSN = s.tsn
	s.tsn++
	s.send(s.script.Data(d, flags, payload))
}

// message queues a whole ordered message.
func (s *sctpPeer) message(id int, mid, ppid uint32, payload string) {
	d, flags := packet.Data{Stream: uint16(id), MID: mid, PPID: ppid}, "B"
	for ; len(payload) > fragment; d.FSN++ {
		s.data(d, flags, payload[:fragment])
		payload, flags = payload[fragment:], ""
	}
	s.data(d, flags+"E", payload)
}

// reset queues a request to reset streams after that TSN.
func (s *sctpPeer) reset(lastTSN uint32, ids ...uint16) {
	s.send(script.Reset(s.request, lastTSN, ids...))
	if s.request++; s.request%maxRequests == 0 {
		s.flush()
	}
}

func (s *sctpPeer) openChannels(first, count int, o wire.Open) {
	open := string(wire.AppendDCEPOpen(nil, o))
	for id := first; id < first+count; id++ {
		s.message(id, 0, ppidDCEP, open)
	}
	s.flush()
}

func (s *sctpPeer) expectRefused(first, count int) {
	s.Helper()
	for s.flush(); len(s.resets) < count; s.listen() {
		s.script.Send(script.Response(s.asked, packet.Performed))
	}
	s.script.Send(script.Response(s.asked, packet.Performed))
	for id := range s.resets {
		if id < first || id >= first+count {
			s.Fatalf("channel %d was refused, want %d channels from %d", id, count, first)
		}
	}
}

// discarded returns how many of the latest chunks the server has not acknowledged.
func (s *sctpPeer) discarded() int {
	highest := s.sack.Cumulative
	if n := len(s.sack.Gaps); n > 0 {
		highest += uint32(s.sack.Gaps[n-1].End)
	}
	return int(s.tsn - 1 - highest)
}

// awaitSack gets a SACK that covers all that has been sent. It draws one with a
// duplicate, by which it is known from earlier ones.
func (s *sctpPeer) awaitSack() {
	s.Helper()
	s.flush()
	s.probes++
	probe := script.FirstTSN - s.probes
	for !slices.Contains(s.sack.Duplicates, probe) {
		if s.aborted {
			s.Fatal("the server has aborted")
		}
		s.script.Send(s.script.Data(packet.Data{TSN: probe}, "BE", "x"))
		s.listen()
	}
}
