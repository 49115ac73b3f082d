package datachannel

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
)

var loopbackICE = ICEConfig{Addrs: []netip.Addr{netip.MustParseAddr("127.0.0.1")}, DisableMDNS: true}

// emulatedICE gathers one candidate on an emulated path. Endpoints there have an
// address each, so it is written into the descriptions as they pass.
type emulatedICE struct {
	open func() net.PacketConn

	mu     sync.Mutex
	latest net.PacketConn
}

func (e *emulatedICE) config(cfg Config) *Config {
	cfg.ICE.Addrs, cfg.ICE.DisableMDNS = loopbackICE.Addrs, true
	cfg.ICE.ListenPacket = func(netip.Addr) (net.PacketConn, error) {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.latest = e.open()
		return e.latest, nil
	}
	return &cfg
}

func (e *emulatedICE) fix(text string) string {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.latest == nil {
		return text
	}
	return strings.ReplaceAll(text, " 127.0.0.1 ", " "+e.latest.LocalAddr().(*net.UDPAddr).IP.String()+" ")
}

// testPeer is a Peer whose descriptions are right for its network.
type testPeer struct {
	*Peer
	fix func(string) string
}

func newTestPeer(t *testing.T, cfg *Config) *testPeer {
	p := must(NewPeer(cfg))
	t.Cleanup(func() { _ = p.Close() })
	return &testPeer{p, func(s string) string { return s }}
}

func newEmulatedPeer(t *testing.T, open func() net.PacketConn, cfg Config) *testPeer {
	e := &emulatedICE{open: open}
	p := newTestPeer(t, e.config(cfg))
	p.fix = e.fix
	return p
}

func newEmulatedPeers(t *testing.T, link netem.Link, offerer, answerer Config) (a, b *testPeer, path *netem.Path) {
	path = netem.NewPath(1, link)
	t.Cleanup(path.Close)
	return newEmulatedPeer(t, path.NewClient, offerer), newEmulatedPeer(t, path.NewServer, answerer), path
}

func (p *testPeer) offer(t *testing.T) string { return p.fix(must(p.Offer(t.Context()))) }

func (p *testPeer) answer(t *testing.T, offer string) string {
	return p.fix(must(p.Answer(t.Context(), offer)))
}

func (p *testPeer) setAnswer(t *testing.T, answer string) {
	t.Helper()
	if err := p.SetAnswer(answer); err != nil {
		t.Fatal(err)
	}
}

func (p *testPeer) mustConnect(t *testing.T) channel.Conn {
	t.Helper()
	conn, err := p.Connect(testContext(t))
	if err != nil {
		t.Fatal(err)
	}
	return conn
}

func signal(t *testing.T, offerer, answerer *testPeer) {
	t.Helper()
	offerer.setAnswer(t, answerer.answer(t, offerer.offer(t)))
}

func TestPeersOnLoopback(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport channel.Transport) {
		cfg := &Config{Transports: only(transport), ICE: loopbackICE}
		a, b := newTestPeer(t, cfg), newTestPeer(t, cfg)
		signal(t, a, b)
		x, y := a.mustConnect(t), b.mustConnect(t)
		converse(t, x, y)
		transfer(t, x, y, 1<<20, nil)
		if got, want := x.Info().RemoteAddr.String(), y.Info().LocalAddr.String(); got != want {
			t.Errorf("one end sends to %s, the other is at %s", got, want)
		}
		if err := x.Shutdown(testContext(t)); err != nil {
			t.Fatal(err)
		}
		if isBound(x.Info().LocalAddr) {
			t.Error("the socket outlived the connection")
		}
		if _, err := a.Offer(t.Context()); !errors.Is(err, net.ErrClosed) {
			t.Errorf("Offer after the end: %v", err)
		}
	})
}

func TestTransportChoiceBySDP(t *testing.T) {
	qdcOnly, sctpOnly := Config{Transports: only(channel.QDC)}, Config{Transports: only(channel.SCTP)}
	for name, c := range map[string]struct {
		offerer, answerer Config
		want              string
	}{
		"defaults":              {want: alpn.Draft},
		"extensions":            {Config{Extensions: true}, Config{}, alpn.Ext},
		"answerer without them": {Config{Extensions: true}, Config{ALPN: []string{alpn.Draft}}, alpn.Draft},
		"no common token":       {Config{ALPN: []string{"qdc-03"}}, Config{}, "webrtc"},
		"SCTP offerer":          {sctpOnly, Config{}, "webrtc"},
		"SCTP answerer":         {Config{}, sctpOnly, "webrtc"},
		"answerer refuses":      {sctpOnly, qdcOnly, ""},
		"offerer refuses":       {qdcOnly, sctpOnly, ""},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				a, b, _ := newEmulatedPeers(t, cleanLink, c.offerer, c.answerer)
				answer, err := b.Answer(t.Context(), a.offer(t))
				if err == nil {
					err = a.SetAnswer(b.fix(answer))
				}
				if c.want == "" {
					if !errors.Is(err, ErrRefused) {
						t.Fatalf("got %v, want a refusal", err)
					}
					return
				}
				x, y := a.mustConnect(t), b.mustConnect(t)
				if x.Info().ALPN != c.want || y.Info().ALPN != c.want {
					t.Errorf("got %q and %q, want %q", x.Info().ALPN, y.Info().ALPN, c.want)
				}
				converse(t, x, y)
			})
		})
	}
}

// libdatachannel copies the offer's unknown attributes into its answer.
func TestCopiedAttributeDoesNotChooseQDC(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b, _ := newEmulatedPeers(t, cleanLink, Config{}, Config{Transports: only(channel.SCTP)})
		offer, attribute := a.offer(t), "a=qdc-alpn:"+alpn.Draft
		expectLines(t, offer, attribute)
		a.setAnswer(t, b.answer(t, offer)+attribute+"\r\n")
		converse(t, a.mustConnect(t), b.mustConnect(t))
	})
}

func TestRoundTripsOverICE(t *testing.T) {
	limits := map[channel.Transport]float64{channel.QDC: 4, channel.SCTP: 6}
	check := func(t *testing.T, transport channel.Transport, start time.Time) {
		trips := float64(time.Since(start)) / float64(testRTT)
		if t.Logf("%.2f round trips", trips); trips > limits[transport] {
			t.Errorf("want at most %v", limits[transport])
		}
	}
	t.Run("peer", func(t *testing.T) {
		eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
			a, b, _ := newEmulatedPeers(t, cleanLink, Config{Transports: only(transport)}, Config{})
			start := time.Now()
			signal(t, a, b)
			firstMessage(t, a.mustConnect(t), func() channel.Conn { return b.mustConnect(t) })
			check(t, transport, start)
		})
	})
	t.Run("listener", func(t *testing.T) {
		eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
			n := newTestNet(t, cleanLink, nil)
			start := time.Now()
			firstMessage(t, n.offer(Config{Transports: only(transport)}).mustConnect(t), func() channel.Conn { return accept(t, n.listener) })
			check(t, transport, start)
		})
	})
}

// offer returns a peer that has the listener's answer.
func (n *testNet) offer(cfg Config) *testPeer {
	p := newEmulatedPeer(n.t, n.NewClient, cfg)
	p.setAnswer(n.t, must(n.listener.Answer(p.offer(n.t))))
	return p
}

func TestTrickle(t *testing.T) {
	eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
		cfg := Config{Transports: only(transport), ICE: ICEConfig{Trickle: true}}
		a, b, _ := newEmulatedPeers(t, cleanLink, cfg, cfg)
		trickle := func(from, to *testPeer) {
			for n := 0; ; n++ {
				c, err := from.NextCandidate(t.Context())
				if errors.Is(err, io.EOF) && n == 1 {
					return
				}
				var sent Candidate
				text := from.fix(string(must(json.Marshal(c))))
				if err = errors.Join(err, json.Unmarshal([]byte(text), &sent), to.AddCandidate(sent)); err != nil || sent.Mid != "0" {
					t.Fatalf("candidate %d, %s: %v", n, text, err)
				}
			}
		}
		offer := a.offer(t)
		trickle(a, b) // ahead of the offer
		answer := b.answer(t, offer)
		if strings.Contains(offer+answer, "candidate") {
			t.Errorf("candidates in\n%s%s", offer, answer)
		}
		a.setAnswer(t, answer)
		time.Sleep(time.Second)
		trickle(b, a)
		converse(t, a.mustConnect(t), b.mustConnect(t))

		if _, ok := errors.AsType[*SDPError](a.AddCandidate(Candidate{Candidate: "candidate:1 1 udp"})); !ok {
			t.Error("a malformed candidate was taken")
		}
		if err := a.AddCandidate(Candidate{}); err != nil {
			t.Errorf("end of candidates: %v", err)
		}
	})
}

func TestTransferSurvivesICERestart(t *testing.T) {
	link := netem.Link{Delay: testRTT / 2, Rate: 2e6}
	moved := func(t *testing.T, before string, from, to channel.Conn) {
		if after := from.Info().LocalAddr.String(); after == before || after != to.Info().RemoteAddr.String() {
			t.Errorf("moved from %s to %s, and the peer sees %v", before, after, to.Info().RemoteAddr)
		}
		time.Sleep(time.Minute) // the old agents are gone, and consent is kept
		converse(t, from, to)
	}
	t.Run("peers", func(t *testing.T) {
		eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
			a, b, _ := newEmulatedPeers(t, link, Config{Transports: only(transport)}, Config{})
			signal(t, a, b)
			x, y := a.mustConnect(t), b.mustConnect(t)
			for _, offerer := range []*testPeer{a, b} {
				before := x.Info().LocalAddr.String()
				transfer(t, x, y, 400<<10, func() { signal(t, offerer, map[*testPeer]*testPeer{a: b, b: a}[offerer]) })
				moved(t, before, x, y)
			}
		})
	})
	t.Run("listener", func(t *testing.T) {
		eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
			n := newTestNet(t, link, nil)
			var sockets []net.PacketConn
			p := newEmulatedPeer(t, func() net.PacketConn {
				sockets = append(sockets, n.NewClient())
				return sockets[len(sockets)-1]
			}, Config{Transports: only(transport)})
			restart := func() { p.setAnswer(t, must(n.listener.Answer(p.offer(t)))) }
			restart()
			x, y := p.mustConnect(t), accept(t, n.listener)
			for i, pair := range [][2]channel.Conn{{x, y}, {y, x}} {
				before := x.Info().LocalAddr.String()
				transfer(t, pair[0], pair[1], 400<<10, func() {
					_ = sockets[i].Close() // the old network is gone
					restart()
				})
				moved(t, before, x, y)
			}
			expectNobody(t, n.listener, 0)
		})
	})
}

func TestLaterDescriptions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b, _ := newEmulatedPeers(t, cleanLink, Config{}, Config{})
		offer := a.offer(t)
		first := b.answer(t, offer)
		a.setAnswer(t, first)
		x, y := a.mustConnect(t), b.mustConnect(t)
		if again := must(parseSDP(b.answer(t, offer))); again.Ufrag != must(parseSDP(first)).Ufrag || again.Version != 2 {
			t.Errorf("answered %v", again)
		}
		other := strings.Replace(offer, Fingerprint(a.settings.Certificates[0]), Fingerprint(must(NewCertificate())), 1)
		_, err := b.Answer(t.Context(), other)
		if e, ok := errors.AsType[*SDPError](err); !ok || e.Field != "a=fingerprint" {
			t.Errorf("a new fingerprint: %v", err)
		}

		// Firefox answers a restart with "active", whatever its role is and stays.
		b.setAnswer(t, strings.Replace(a.answer(t, b.offer(t)), "a=setup:passive", "a=setup:active", 1))
		time.Sleep(5 * time.Second)
		converse(t, x, y)
	})
}

func TestConsentExpires(t *testing.T) {
	eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
		cfg := Config{Transports: only(transport), IdleTimeout: 2 * time.Minute}
		a, b, path := newEmulatedPeers(t, cleanLink, cfg, cfg)
		signal(t, a, b)
		x, y := a.mustConnect(t), b.mustConnect(t)
		sent, received := deliver(t, x, y)

		data, link := 0, cleanLink
		link.Drop = func(p []byte) bool {
			if p[0] > 3 {
				data++
			}
			return p[0] <= 3 // STUN
		}
		path.Set(link)
		time.Sleep(35 * time.Second)
		path.Set(link) // orders the access to data
		data = 0
		if err := sent.Send(t.Context(), []byte("late")); err != nil {
			t.Fatal(err)
		}
		time.Sleep(5 * time.Second)
		if path.Set(cleanLink); data > 0 {
			t.Errorf("%d packets were sent without consent", data)
		}
		if m, err := received.Receive(testContext(t)); err != nil || string(m.Data) != "late" {
			t.Errorf("with consent again: %q, %v", m.Data, err)
		}
	})
}

func TestPeerFailures(t *testing.T) {
	t.Run("no path", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			a, b, _ := newEmulatedPeers(t, netem.Link{Blackout: true}, Config{}, Config{})
			signal(t, a, b)
			short, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			if _, err := a.Connect(short); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("got %v", err)
			}
			for _, p := range []*testPeer{a, b} {
				if _, err := p.Connect(testContext(t)); !errors.Is(err, ErrUnreachable) {
					t.Errorf("got %v", err)
				}
			}
		})
	})
	t.Run("calls out of order", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			a, b, _ := newEmulatedPeers(t, cleanLink, Config{}, Config{})
			offer := a.offer(t)
			if e, ok := errors.AsType[*SDPError](a.SetAnswer(offer)); !ok || e.Field != "a=setup" {
				t.Errorf("an offer as the answer: %v", e)
			}
			answer := b.answer(t, offer)
			if a.setAnswer(t, answer); a.SetAnswer(answer) == nil {
				t.Error("a second answer was taken")
			}
			idle := newTestPeer(t, nil)
			for _, p := range []*testPeer{a, idle} {
				_ = p.Close()
				if _, err := p.Connect(t.Context()); !errors.Is(err, net.ErrClosed) {
					t.Errorf("Connect after Close: %v", err)
				}
			}
		})
	})
}

func TestMaxMessageSizeFromSDP(t *testing.T) {
	for attribute, want := range map[string]int{"": 64 << 10, "a=max-message-size:0": 16 << 20, "a=max-message-size:1000": 1000} {
		synctest.Test(t, func(t *testing.T) {
			a, b, _ := newEmulatedPeers(t, cleanLink, Config{Transports: only(channel.SCTP)}, Config{})
			a.setAnswer(t, strings.Replace(b.answer(t, a.offer(t)), "a=max-message-size:16777216", attribute, 1))
			x := a.mustConnect(t)
			ch, _ := deliver(t, x, b.mustConnect(t))
			_, refused := errors.AsType[*channel.SizeError](ch.Send(t.Context(), make([]byte, want+1)))
			if got := x.Info().Capabilities.MaxMessageSize; got != want || !refused {
				t.Errorf("%q: the limit is %d, want %d; refused: %v", attribute, got, want, refused)
			}
		})
	}
}
