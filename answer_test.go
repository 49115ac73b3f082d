package datachannel

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
)

func capturedOffer(peer string) string {
	return string(must(os.ReadFile("testdata/captures/" + peer + "-offer.sdp")))
}

func expectLines(t *testing.T, text string, lines ...string) {
	t.Helper()
	for _, line := range lines {
		if !strings.Contains(text, "\r\n"+line) {
			t.Errorf("no %q in\n%s", line, text)
		}
	}
}

func TestCapturedOffersAreAnswered(t *testing.T) {
	for _, peer := range []string{"chromium", "firefox", "libdatachannel", "aiortc"} {
		t.Run(peer, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n := newTestNet(t, cleanLink, nil)
				addr := n.listener.Addr().(*net.UDPAddr)
				lite := must(n.listener.Answer(capturedOffer(peer)))
				setup := "a=setup:passive"
				if peer == "aiortc" {
					setup = "a=setup:active" // which leaves it the odd channel IDs
				}
				expectLines(t, lite, "a=ice-lite", setup, "a=fingerprint:"+n.listener.Fingerprint(),
					fmt.Sprintf("a=candidate:1 1 udp 2130706431 %v %d typ host", addr.IP, addr.Port))
				full := newEmulatedPeer(t, n.NewServer, Config{}).answer(t, capturedOffer(peer))
				expectLines(t, full, "a=setup:active", "a=candidate:")

				for _, answer := range []string{lite, full} {
					expectLines(t, answer, "a=group:BUNDLE 0", "a=mid:0", "a=max-message-size:16777216", "a=end-of-candidates")
					if peer == "aiortc" {
						expectLines(t, answer, "m=application 9 DTLS/SCTP 5000", "a=sctpmap:5000 webrtc-datachannel 65535")
					} else {
						expectLines(t, answer, "m=application 9 UDP/DTLS/SCTP webrtc-datachannel", "a=sctp-port:5000")
					}
					if must(parseSDP(answer)).Tokens != nil {
						t.Error("QDC was chosen for a peer without it")
					}
				}
			})
		})
	}
}

func TestAudioAndVideoAreRejected(t *testing.T) {
	const media = "m=audio 9 UDP/TLS/RTP/SAVPF 111 0\r\na=mid:a\r\nm=video 9 UDP/TLS/RTP/SAVPF 96\r\na=mid:v\r\n"
	synctest.Test(t, func(t *testing.T) {
		n := newTestNet(t, cleanLink, nil)
		offer := strings.NewReplacer("m=application", media+"m=application", "BUNDLE 0", "BUNDLE a v 0").Replace(capturedOffer("chromium"))
		p := newEmulatedPeer(t, n.NewServer, Config{})
		for _, answer := range []string{must(n.listener.Answer(offer)), p.answer(t, offer)} {
			got := regexp.MustCompile(`(m=|a=mid|a=group).*\w`).FindAllString(answer, -1)
			if want := []string{
				"a=group:BUNDLE 0", "m=audio 0 UDP/TLS/RTP/SAVPF 111", "a=mid:a", "m=video 0 UDP/TLS/RTP/SAVPF 96", "a=mid:v",
				"m=application 9 UDP/DTLS/SCTP webrtc-datachannel", "a=mid:0",
			}; !slices.Equal(got, want) {
				t.Errorf("got %q", got)
			}
		}
		if c := must(p.NextCandidate(t.Context())); c.Mid != "0" || c.Index != 2 {
			t.Errorf("the candidate is for %+v", c)
		}
	})
}

func TestSectionThatCarriesTheDataIsKeptInactive(t *testing.T) {
	const audio = "m=audio 9 UDP/TLS/RTP/SAVPF 109 0\r\na=mid:a\r\na=rtpmap:0 PCMU/8000\r\na=rtpmap:109 opus/48000/2\r\n"
	synctest.Test(t, func(t *testing.T) {
		n := newTestNet(t, cleanLink, nil)
		p := newEmulatedPeer(t, n.NewServer, Config{})
		later := strings.NewReplacer("m=application", audio+"m=application", "BUNDLE 0", "BUNDLE a 0").Replace(capturedOffer("firefox"))
		first := strings.Replace(later, "m=application 9", "m=application 0", 1) + "a=bundle-only\r\n"
		for _, answer := range []string{must(n.listener.Answer(first)), p.answer(t, first), p.answer(t, later)} {
			tagged, _, _ := strings.Cut(answer, "m=application 9")
			expectLines(t, tagged, "a=group:BUNDLE a 0", "m=audio 9 UDP/TLS/RTP/SAVPF 109\r", "a=inactive", "a=rtpmap:109 opus", "a=candidate:")
		}
	})
}

func TestOfferThatInsistsOnItsRole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newTestNet(t, cleanLink, nil)
		p := newEmulatedPeer(t, n.NewClient, Config{})
		p.setAnswer(t, must(n.listener.Answer(strings.Replace(p.offer(t), "actpass", "passive", 1))))
		client, server := p.mustConnect(t), accept(t, n.listener)
		if ch, _ := deliver(t, server, client); ch.ID()%2 != 0 || server.Info().Transport != channel.SCTP {
			t.Errorf("the listener opened channel %d on %v", ch.ID(), server.Info().Transport)
		}
	})
}

func TestListenerSendsNothingToAnOffersCandidates(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newTestNet(t, cleanLink, &Config{MaxHandshakes: 6})
		bystander := n.Client().LocalAddr().(*net.UDPAddr)
		offer := strings.ReplaceAll(capturedOffer("libdatachannel"), "198.51.100.1 40410", fmt.Sprint(bystander.IP, " ", bystander.Port))
		for range 2 {
			for _, setup := range []string{"actpass", "passive", "active"} {
				must(n.listener.Answer(strings.Replace(offer, "actpass", setup, 1)))
			}
		}
		if _, err := n.listener.Answer(offer); !errors.Is(err, ErrRefused) {
			t.Errorf("past the limit: %v", err)
		}
		time.Sleep(defaultIdleTimeout + time.Second)
		if sent := n.Stats().Down.Packets; sent > 0 {
			t.Errorf("%d packets were sent", sent)
		}
		converse(t, n.offer(Config{}).mustConnect(t), accept(t, n.listener)) // the unused answers have expired

		_, err := n.listener.Answer(strings.Replace(offer, "t=0 0", "t=0 0\r\na=ice-lite", 1))
		if e, ok := errors.AsType[*SDPError](err); !ok || e.Field != "a=ice-lite" {
			t.Errorf("a lite offer: %v", err)
		}
	})
}

func TestOnePortServesEveryWayIn(t *testing.T) {
	for seed := range uint64(10) {
		synctest.Test(t, func(t *testing.T) {
			n := listenOn(t, netem.NewPath(seed, netem.Link{Delay: testRTT / 2, Loss: 0.05, Reorder: 0.05, Duplicate: 0.05}), nil)
			var clients, servers []channel.Conn
			for _, transport := range bothTransports {
				client, server := n.connect(pinned(n.listener, transport))
				clients = append(clients, client, n.offer(Config{Transports: only(transport)}).mustConnect(t))
				servers = append(servers, server, accept(t, n.listener))
			}
			for i := range clients {
				converse(t, clients[i], servers[i])
				_, _ = clients[i].Close(), servers[i].Close()
			}
			expectNobody(t, n.listener, 0)
			n.listener.answers.mu.Lock()
			defer n.listener.answers.mu.Unlock()
			if a := &n.listener.answers; len(a.waiting)+len(a.connected) > 0 {
				t.Errorf("%d and %d peers are left", len(a.waiting), len(a.connected))
			}
		})
	}
}

// kept is a socket that outlives the ICE agent that used it.
type kept struct{ *muted }

func (k kept) Close() error { return k.SetReadDeadline(time.Now()) }

func TestOfferFromTheAddressOfADeadPeer(t *testing.T) {
	eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
		n := newTestNet(t, cleanLink, nil)
		for range 3 {
			pc := kept{mute(n.Client(), 1<<30)}
			p := newEmulatedPeer(t, func() net.PacketConn { return pc }, Config{Transports: only(transport)})
			p.setAnswer(t, must(n.listener.Answer(p.offer(t))))
			converse(t, p.mustConnect(t), accept(t, n.listener))
			pc.left.Store(0)
			_ = p.Close()
		}
	})
}

func TestPublicAddrs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := Config{ICE: ICEConfig{PublicAddrs: []netip.Addr{netip.MustParseAddr("203.0.113.7")}}}
		n := newTestNet(t, cleanLink, &cfg)
		for _, text := range []string{must(n.listener.Answer(capturedOffer("firefox"))), newEmulatedPeer(t, n.NewClient, cfg).offer(t)} {
			if c := must(parseSDP(text)).Candidates; len(c) != 1 || !strings.Contains(c[0], " 203.0.113.7 ") {
				t.Errorf("got %q", c)
			}
		}
	})
}
