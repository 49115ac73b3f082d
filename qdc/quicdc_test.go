package qdc_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/quicvarint"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/qdc"
)

func playQuicdc(t *testing.T, streams int64, body func(script)) {
	play(t, setup{token: "roq-09", config: qdc.Config{Dialect: qdc.Quicdc}, peer: func(c *quic.Config) {
		*c = quic.Config{MaxIncomingUniStreams: streams}
	}}, body)
}

func TestQuicdcOpensAndWaitsForOpenOK(t *testing.T) {
	playQuicdc(t, 100, func(s script) {
		ch := open(s, s.conn, channel.Config{Unordered: true})
		s.sendFrom(ch, "hi", strings.Repeat("a", 2000))
		check(s, ch.Close())
		s.expect("00 00 4080 4100 00 00 00")
		s.expectNoStream()
		s.send("00 01")
		s.expect("00 02 00 6869", "00 02 01"+strings.Repeat("61", 2000), "00 03")
		check(s, ch.Shutdown(s.soon())) // without an answer
		s.receiveError(ch, io.EOF)
	})
}

func TestQuicdcAcceptsAndDoesNotAnswerClose(t *testing.T) {
	playQuicdc(t, 100, func(s script) {
		ch := s.opened("04 00 4080 00 00 01 78 00")
		s.expect("04 01")
		s.send("04 02 01 62", "04 02 00 61", "04 03")
		s.receive(ch, "b", "a")
		s.receiveError(ch, io.EOF)
		if _, ok := errors.AsType[*channel.ClosedError](ch.Send(s.soon(), nil)); !ok {
			s.Error("Send works after the peer's Close")
		}
		s.expectNoStream()
	})
}

func TestQuicdcShutdownReportsDroppedMessages(t *testing.T) {
	playQuicdc(t, 100, func(s script) {
		s.sendFrom(open(s, s.conn, channel.Config{}), "hi") // which waits for Open-OK
		s.send("00 03")
		if err := s.conn.Shutdown(s.soon()); !errors.As(err, new(*channel.ClosedError)) {
			s.Errorf("got %v", err)
		}
		s.expectEnd(0, "shutdown")
	})
}

func TestQuicdcRefusesWhatItLacks(t *testing.T) {
	playQuicdc(t, 100, func(s script) {
		for _, cfg := range []channel.Config{
			{Label: strings.Repeat("a", 4097)}, {Negotiated: true},
			{Reliability: channel.Lifetime(ms)}, {Reliability: channel.Retransmits(1)},
		} {
			if _, err := s.conn.OpenChannel(s.soon(), cfg); !errors.Is(err, errors.ErrUnsupported) {
				s.Errorf("%.60v: %v", cfg, err)
			}
		}
	})
}

// strictPeer takes messages as quicdc does, and notes what would end its
// connection or lose data.
type strictPeer struct {
	qc *quic.Conn

	mu       sync.Mutex
	channels map[uint64]*strictChannel
	closed   map[uint64]uint64 // how many messages each had
	faults   []string
}

type strictChannel struct {
	next  uint64
	ahead map[uint64]bool
}

func (p *strictPeer) run() {
	for {
		str, err := p.qc.AcceptUniStream(context.Background())
		if err != nil {
			return
		}
		go func() {
			if raw, err := io.ReadAll(str); err == nil {
				p.take(bytes.NewReader(raw))
			}
		}()
	}
}

func (p *strictPeer) take(r *bytes.Reader) {
	id, _ := quicvarint.Read(r)
	kind, _ := quicvarint.Read(r)
	p.mu.Lock()
	defer p.mu.Unlock()
	switch ch := p.channels[id]; {
	case kind == 0 && ch == nil:
		p.channels[id] = &strictChannel{ahead: map[uint64]bool{}}
		if str, err := p.qc.OpenUniStream(); err == nil {
			_, _ = str.Write(append(quicvarint.Append(nil, id), 1))
			_ = str.Close()
		}
	case kind == 2 && ch != nil:
		sequence, _ := quicvarint.Read(r)
		for ch.ahead[sequence] = true; ch.ahead[ch.next]; ch.next++ {
			delete(ch.ahead, ch.next)
		}
		if len(ch.ahead) > 256 {
			p.faults = append(p.faults, fmt.Sprintf("%d messages ahead of a gap", len(ch.ahead)))
		}
	case kind == 3 && ch != nil:
		p.closed[id] = ch.next
		delete(p.channels, id)
	default:
		p.faults = append(p.faults, fmt.Sprintf("type %d on channel %d", kind, id))
	}
}

func TestQuicdcStrictPeerOnALossyPath(t *testing.T) {
	const count = 3000
	for _, streams := range []int64{100, 4096} {
		playQuicdc(t, streams, func(s script) {
			peer := &strictPeer{qc: s.peer, channels: map[uint64]*strictChannel{}, closed: map[uint64]uint64{}}
			go peer.run()
			s.path.Set(netem.Link{Delay: 25 * ms, Loss: 0.05, Reorder: 0.05})
			channels := []channel.DataChannel{open(s, s.conn, channel.Config{}), open(s, s.conn, channel.Config{})}
			for range count {
				for _, ch := range channels {
					s.sendFrom(ch, "a small message")
				}
			}
			check(s, s.conn.Shutdown(s.within(10*time.Minute)))
			peer.mu.Lock()
			defer peer.mu.Unlock()
			if len(peer.faults) > 0 || peer.closed[0] != count || peer.closed[2] != count {
				s.Errorf("with %d streams: messages at Close %v, faults %.200v", streams, peer.closed, peer.faults)
			}
		})
	}
}
