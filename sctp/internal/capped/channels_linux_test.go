package capped

import (
	"errors"
	"strings"
	"testing"

	"github.com/quic-go/quic-go/quicvarint"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/wire"
)

// opener is a scripted peer of either transport.
type opener interface {
	openChannels(first, count int, o wire.Open)
	// expectRefused waits for the server to close these channels, and no others.
	expectRefused(first, count int)
}

func (p *peer) script(transport channel.Transport) opener {
	p.Helper()
	if transport == channel.QDC {
		return p.scriptQDC()
	}
	return p.scriptSCTP()
}

func TestOpenChannels(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport channel.Transport) {
		trial{cap: largeCap, heavy: true, peer: func(p *peer) {
			o := p.script(transport)
			for first := 0; first < maxChannels; first += acceptBacklog {
				o.openChannels(first, min(acceptBacklog, maxChannels-first), wire.Open{})
				p.meet()
			}
			if transport == channel.QDC { // SCTP has no further ID
				o.openChannels(maxChannels, 1000, wire.Open{})
				o.expectRefused(maxChannels, 1000)
			}
			p.meet()
		}, server: func(s *server) {
			conn := s.conn()
			for n := 1; n <= maxChannels; n++ {
				if s.accept(conn); n%acceptBacklog == 0 || n == maxChannels {
					s.meet()
				}
			}
			s.meet()
			if _, err := conn.OpenChannel(s.ctx, channel.Config{}); !errors.Is(err, channel.ErrTooManyChannels) || conn.Stats().Channels != maxChannels {
				s.Errorf("with %d channels, OpenChannel gave %v", conn.Stats().Channels, err)
			}
		}}.run(t)
	})
}

func TestAFloodOfOpensStopsAtTheBacklog(t *testing.T) {
	const excess = 2 * acceptBacklog
	eachTransport(t, func(t *testing.T, transport channel.Transport) {
		trial{cap: bufferCap, heavy: transport == channel.QDC, peer: func(p *peer) {
			o := p.script(transport)
			o.openChannels(0, acceptBacklog, wire.Open{})
			p.meet()
			o.openChannels(acceptBacklog, excess, wire.Open{})
			p.echo()
			o.expectRefused(acceptBacklog, excess)
			p.meet()
		}, server: func(s *server) {
			conn := s.conn()
			s.await("a full backlog", func() bool { return conn.Stats().Channels == acceptBacklog })
			s.meet()
			s.meet()
			if n := conn.Stats().Channels; n != acceptBacklog {
				s.Fatalf("%d channels are open", n)
			}
			for range acceptBacklog {
				if id := s.accept(conn).ID(); id >= acceptBacklog {
					s.Fatalf("accepted channel %d", id)
				}
			}
		}}.run(t)
	})
}

func TestLabels(t *testing.T) {
	longest := strings.Repeat("x", maxLabel)
	eachTransport(t, func(t *testing.T, transport channel.Transport) {
		trial{cap: smallCap, peer: func(p *peer) {
			o := p.script(transport)
			o.openChannels(0, 1, wire.Open{Label: longest, Protocol: longest})
			switch o := o.(type) {
			case qdcPeer:
				open := qdcOpen(1, wire.Open{})
				_, err := o.begin(quicvarint.Append(open[:len(open)-2], quicvarint.Max)) // in place of both lengths
				p.check(err)
				o.expectRefused(1, 1)
			case *sctpPeer:
				o.openChannels(1, 1, wire.Open{Label: strings.Repeat("x", 2*mib)})
				o.openChannels(2, 1, wire.Open{Label: "\xff"})
				o.expectRefused(1, 2)
			}
			p.meet()
		}, server: func(s *server) {
			conn := s.conn()
			if cfg := s.accept(conn).Config(); cfg.Label != longest || cfg.Protocol != longest {
				s.Errorf("got a label of %d bytes and a protocol of %d", len(cfg.Label), len(cfg.Protocol))
			}
			for _, cfg := range []channel.Config{{Label: longest + "x"}, {Protocol: longest + "x"}, {Label: "\xff"}} {
				if _, err := conn.OpenChannel(s.ctx, cfg); err == nil {
					s.Errorf("opened a channel with the label %.10q and the protocol %.10q", cfg.Label, cfg.Protocol)
				}
			}
			s.meet()
			if n := conn.Stats().Channels; n != 1 {
				s.Errorf("%d channels are open", n)
			}
		}}.run(t)
	})
}
