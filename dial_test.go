package datachannel

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/internal/udp"
	"github.com/datachannel/datachannel/qdc"
)

func isQUIC(packet []byte) bool { return udp.Classify(packet) == udp.QUIC }

func TestRoundTripsUntilTheFirstMessage(t *testing.T) {
	limits := map[channel.Transport]float64{channel.QDC: 1.7, channel.SCTP: 5}
	eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
		n := newTestNet(t, cleanLink, nil)
		start := time.Now()
		firstMessage(t, must(n.dial(pinned(n.listener, transport))), func() channel.Conn { return accept(t, n.listener) })
		trips := float64(time.Since(start)) / float64(testRTT)
		if t.Logf("%.2f round trips", trips); trips > limits[transport] {
			t.Errorf("want at most %v", limits[transport])
		}
	})
}

func TestTransportChoice(t *testing.T) {
	sctpFirst := []channel.Transport{channel.SCTP, channel.QDC}
	const sctpSetup = 4 * testRTT
	for name, c := range map[string]struct {
		client, server Config
		drop           func([]byte) bool
		want           string
		within         time.Duration
	}{
		"defaults":        {want: alpn.Draft, within: testRTT},
		"extensions":      {client: Config{Extensions: true}, want: alpn.Ext, within: testRTT},
		"plain listener":  {client: Config{Extensions: true}, server: Config{ALPN: []string{alpn.Draft}}, want: alpn.Draft, within: testRTT},
		"SCTP preferred":  {client: Config{Transports: sctpFirst}, want: "webrtc", within: sctpSetup},
		"QDC is refused":  {server: Config{Transports: only(channel.SCTP)}, want: "webrtc", within: testRTT + sctpSetup},
		"ALPN is refused": {server: Config{ALPN: []string{"qdc-03"}}, want: "webrtc", within: testRTT + sctpSetup},
		"SCTP is refused": {client: Config{Transports: sctpFirst}, server: Config{Transports: only(channel.QDC)}, want: alpn.Draft, within: 2 * testRTT},
		"QUIC is blocked": {drop: isQUIC, want: "webrtc", within: headStart + sctpSetup},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n := newTestNet(t, netem.Link{Delay: testRTT / 2, Drop: c.drop}, &c.server)
				c.client.PeerFingerprints = []string{n.listener.Fingerprint()}
				start := time.Now()
				client := must(n.dial(&c.client))
				if took := time.Since(start); took > c.within+testRTT/10 {
					t.Errorf("took %v, want %v", took, c.within)
				}
				server := accept(t, n.listener)
				if client.Info().ALPN != c.want || server.Info().ALPN != c.want {
					t.Errorf("got %q and %q, want %q", client.Info().ALPN, server.Info().ALPN, c.want)
				}
				converse(t, client, server)
			})
		})
	}
}

func TestListenerNeverAcceptsTheLoser(t *testing.T) {
	won := map[channel.Transport]int{}
	for seed := range 120 {
		synctest.Test(t, func(t *testing.T) {
			rtt := []time.Duration{20, 120, 240, 250, 260, 500}[seed%6] * time.Millisecond
			// QUIC is held back for a while, so that the race is close.
			until := time.Now().Add(time.Duration(seed/6%4) * 300 * time.Millisecond)
			link := netem.Link{Delay: rtt / 2, Loss: 0.1, Reorder: 0.1, Duplicate: 0.05}
			link.Drop = func(p []byte) bool { return isQUIC(p) && time.Now().Before(until) }
			n := listenOn(t, netem.NewPath(uint64(seed), link), &Config{HandshakeTimeout: 40 * time.Second, IdleTimeout: 5 * time.Minute})
			cfg := pinned(n.listener)
			cfg.HandshakeTimeout, cfg.IdleTimeout = 40*time.Second, 5*time.Minute
			client, server := n.connect(cfg)
			transport := client.Info().Transport
			if won[transport]++; server.Info().Transport != transport {
				t.Fatalf("seed %d: Dial has %v, Accept has %v", seed, transport, server.Info().Transport)
			}
			converse(t, client, server)
			expectNobody(t, n.listener, map[channel.Transport]int{channel.SCTP: 1}[transport])
		})
	}
	if won[channel.QDC] < 10 || won[channel.SCTP] < 10 {
		t.Errorf("the race was one-sided: %v", won)
	}
}

func TestDialErrors(t *testing.T) {
	for name, c := range map[string]struct {
		client, server Config
		link           netem.Link
		want           error
		says           string
	}{
		"silence":  {link: netem.Link{Blackout: true}, want: ErrUnreachable, says: "no answer"},
		"ALPN":     {client: Config{Transports: only(channel.QDC), ALPN: []string{"qdc-03"}}, want: ErrRefused, says: "ALPN"},
		"no QDC":   {client: Config{Transports: only(channel.QDC)}, server: Config{Transports: only(channel.SCTP)}, want: ErrRefused, says: "transport"},
		"no SCTP":  {client: Config{Transports: only(channel.SCTP)}, server: Config{Transports: only(channel.QDC)}, want: ErrRefused, says: "transport"},
		"no match": {server: Config{Transports: only(channel.QDC), ALPN: []string{"qdc-03"}}, want: ErrRefused, says: "ALPN tokens; sctp: "},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n := newTestNet(t, c.link, &c.server)
				c.client.InsecureSkipVerify = true
				if _, err := n.dial(&c.client); !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.says) {
					t.Errorf("got %v; want %v, with %q", err, c.want, c.says)
				}
				expectNobody(t, n.listener, 0)
			})
		})
	}
}

func TestDialContext(t *testing.T) {
	eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
		n := newTestNet(t, cleanLink, nil)
		for _, after := range []time.Duration{0, testRTT / 4, 3 * testRTT / 4} {
			ctx, cancel := context.WithTimeout(t.Context(), after)
			if _, err := DialPacket(ctx, n.NewClient(), n.listener.Addr(), pinned(n.listener, transport)); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("after %v: %v", after, err)
			}
			cancel()
		}
		expectNobody(t, n.listener, 0)

		ctx, cancel := context.WithCancel(t.Context())
		client := must(DialPacket(ctx, n.NewClient(), n.listener.Addr(), pinned(n.listener, transport)))
		cancel()
		converse(t, closeLater(t, client), accept(t, n.listener))
	})
}

func TestHandshakeFitsSmallPaths(t *testing.T) {
	ca := newAuthority()
	names := make([]string, 200) // a certificate of several packets
	for i := range names {
		names[i] = fmt.Sprintf("host%d.example", i)
	}
	certs := ca.issue(time.Hour, names...)
	for transport, mtu := range map[channel.Transport]int{channel.SCTP: 1200, channel.QDC: 1280} {
		synctest.Test(t, func(t *testing.T) {
			n := listenOn(t, netem.NewPath6(1, netem.Link{Delay: testRTT / 2, MTU: mtu}), &Config{Certificates: certs, PeerFingerprints: []string{Fingerprint(certs[0])}})
			cfg := pinned(n.listener, transport)
			cfg.Certificates = certs
			client, server := n.connect(cfg)
			converse(t, client, server)
			n.Set(netem.Link{Delay: testRTT / 2, MTU: 1280}) // the least that IPv6 allows
			transfer(t, client, server, 100<<10, nil)
		})
	}
}

func TestPathMTUDiscoveryRuns(t *testing.T) {
	for _, limit := range []int{1500, 1300} {
		eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
			n := newTestNet(t, netem.Link{Delay: testRTT / 2, Rate: 5e6}, &Config{MaxMTU: limit})
			cfg := pinned(n.listener, transport)
			cfg.MaxMTU = limit
			client, server := n.connect(cfg)
			transfer(t, client, server, 2<<20, nil)
			if got := n.Stats().Up.LargestPassed; got > limit || got < limit-80 {
				t.Errorf("the largest packet had %d bytes, with MaxMTU %d", got, limit)
			}
		})
	}
}

// namedConn is a net.PacketConn whose addresses are not UDP, and that has no other method.
type namedConn struct{ net.PacketConn }

type namedAddr struct{ net.Addr }

func (c namedConn) LocalAddr() net.Addr { return namedAddr{c.PacketConn.LocalAddr()} }

func (c namedConn) ReadFrom(b []byte) (int, net.Addr, error) {
	n, addr, err := c.PacketConn.ReadFrom(b)
	return n, namedAddr{addr}, err
}

func (c namedConn) WriteTo(b []byte, addr net.Addr) (int, error) {
	return c.PacketConn.WriteTo(b, addr.(namedAddr).Addr)
}

func TestAnyPacketConn(t *testing.T) {
	eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
		path := netem.NewPath(1, cleanLink)
		defer path.Close()
		l := must(ListenPacket(namedConn{path.Server()}, nil))
		defer l.Close()
		client := must(DialPacket(t.Context(), namedConn{path.Client()}, l.Addr(), pinned(l, transport)))
		converse(t, closeLater(t, client), accept(t, l))
	})
}

func TestInvalidConfig(t *testing.T) {
	for says, cfg := range map[string]Config{
		"Transports":   {Transports: []channel.Transport{channel.QDC, channel.QDC}},
		"Certificates": {Certificates: []tls.Certificate{{}}},
		"fingerprint":  {PeerFingerprints: []string{"sha-256 AB:CD"}},
		"ALPN":         {ALPN: []string{"qdc"}},
		"IdleTimeout":  {IdleTimeout: -1},
		"MaxMTU":       {MaxMTU: 100},
		"BBR":          {Congestion: 9},
		"quicdc":       {Dialect: qdc.Quicdc, Extensions: true},
		"MaxChannels":  {Limits: channel.Limits{MaxChannels: -1}},
	} {
		_, listenErr := Listen("127.0.0.1:0", &cfg)
		_, peerErr := NewPeer(&cfg)
		for _, err := range []error{listenErr, peerErr} {
			if err == nil || !strings.Contains(err.Error(), says) {
				t.Errorf("got %v, want an error about %s", err, says)
			}
		}
	}
	for says, ice := range map[string]ICEConfig{
		"stun:host:port": {Servers: []ICEServer{{URL: "127.0.0.1:3478"}}},
		"password":       {Servers: []ICEServer{{URL: "turn:127.0.0.1"}}},
		"TURN":           {RelayOnly: true},
	} {
		if _, err := NewPeer(&Config{ICE: ice}); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want an error about %s", err, says)
		}
	}
}

func TestAddressFamiliesAlternate(t *testing.T) {
	parse := func(list string) (ips []netip.Addr) {
		for s := range strings.FieldsSeq(list) {
			ips = append(ips, netip.MustParseAddr(s))
		}
		return ips
	}
	got := interleave(parse("2001:db8::1 2001:db8::2 2001:db8::3 ::ffff:192.0.2.1 192.0.2.1 192.0.2.2"))
	if want := parse("2001:db8::1 192.0.2.1 2001:db8::2 192.0.2.2 2001:db8::3"); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
