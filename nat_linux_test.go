package datachannel

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pion/mdns/v2"
	"golang.org/x/net/ipv4"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netns"
	"github.com/datachannel/datachannel/internal/pionlog"
)

var (
	stunServer    = ICEServer{URL: "stun:" + netns.Addr + ":3478"}
	turnServer    = ICEServer{URL: "turn:" + netns.Addr + ":3478", Username: "user", Password: "secret"}
	turnServerTCP = ICEServer{URL: turnServer.URL + "?transport=tcp", Username: "user", Password: "secret"}
)

// home is a host behind a NAT of its own, which lets in only replies.
type home struct {
	*netns.Host
	private, public netip.Addr
}

func newHome(t *testing.T, internet *netns.Host, name, public, private string) home {
	nat, host := netns.NewHost(t), netns.NewHost(t)
	internet.Attach(nat, name, public)
	nat.Attach(host, "lan", private)
	nat.Filter(`table ip home {
		chain post { type nat hook postrouting priority srcnat; oifname "up" masquerade; }
		chain in { type filter hook input priority filter; iifname "up" drop; }
		chain through { type filter hook forward priority filter; iifname "up" ct state != established drop; }
	}`)
	return home{host, netip.MustParseAddr(private + ".2"), netip.MustParseAddr(public + ".2")}
}

func (h home) peer(t *testing.T, transport channel.Transport, servers ...ICEServer) *testPeer {
	return newTestPeer(t, &Config{Transports: only(transport), ICE: ICEConfig{
		Servers: servers, Addrs: []netip.Addr{h.private}, DisableMDNS: true,
		ListenPacket: func(ip netip.Addr) (pc net.PacketConn, err error) {
			h.Do(func() { pc, err = net.ListenPacket("udp4", netip.AddrPortFrom(ip, 0).String()) })
			return pc, err
		},
	}})
}

func startCoturn(t *testing.T, internet *netns.Host) {
	dir := t.TempDir()
	cmd := exec.CommandContext(t.Context(), netns.Require(t, "turnserver", "coturn"), "-n", "--no-cli", "--no-tls", "--no-dtls",
		"--listening-ip", netns.Addr, "--relay-ip", netns.Addr, "--lt-cred-mech", "--realm", "test", "--user", "user:secret",
		"--db", filepath.Join(dir, "db"), "--pidfile", filepath.Join(dir, "pid"), "--log-file", "stdout", "--relay-threads", "1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	var err error
	if internet.Do(func() { err = cmd.Start() }); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })
	for ctx := testContext(t); ; time.Sleep(20 * time.Millisecond) {
		if c, err := net.Dial("tcp", netns.Addr+":3478"); err == nil {
			_ = c.Close()
			return
		} else if ctx.Err() != nil {
			t.Fatal("coturn does not listen: ", err)
		}
	}
}

func ipOf(addr net.Addr) netip.Addr { return addr.(*net.UDPAddr).AddrPort().Addr().Unmap() }

// eventually waits for what ICE does in its own time.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for ctx := testContext(t); !holds(); time.Sleep(10 * time.Millisecond) {
		if ctx.Err() != nil {
			t.Fatal("never happened: ", what)
		}
	}
}

func TestThroughNATs(t *testing.T) {
	netns.Require(t, "nft", "nftables")
	netns.Require(t, "turnserver", "coturn")
	if !netns.Enter(t) {
		return
	}
	internet := netns.Here(t)
	left, right := newHome(t, internet, "left", "192.0.2", "10.0.1"), newHome(t, internet, "right", "203.0.113", "10.0.2")
	startCoturn(t, internet)
	block := func(t *testing.T) {
		internet.Filter("table ip block { chain through { type filter hook forward priority filter; drop; }; }")
		t.Cleanup(func() { internet.Filter("delete table ip block") })
	}
	relayed := func(c channel.Conn) func() bool {
		return func() bool {
			return ipOf(c.Info().LocalAddr).String() == netns.Addr || ipOf(c.Info().RemoteAddr).String() == netns.Addr
		}
	}

	t.Run("hole punching", func(t *testing.T) {
		eachTransport(t, func(t *testing.T, transport channel.Transport) {
			a, b := left.peer(t, transport, stunServer), right.peer(t, transport, stunServer)
			signal(t, a, b)
			x, y := a.mustConnect(t), b.mustConnect(t)
			before := x.Info()
			if before.Transport != transport || ipOf(before.RemoteAddr) != right.public || ipOf(y.Info().RemoteAddr) != left.public {
				t.Errorf("%v between %v and %v", before.Transport, before.RemoteAddr, y.Info().RemoteAddr)
			}
			transfer(t, x, y, 4<<20, func() { signal(t, b, a) })
			eventually(t, "a new path", func() bool { return x.Info().LocalAddr.String() != before.LocalAddr.String() })
			converse(t, x, y)
		})
	})
	t.Run("relay", func(t *testing.T) {
		block(t)
		eachTransport(t, func(t *testing.T, transport channel.Transport) {
			a, b := left.peer(t, transport, turnServer), right.peer(t, transport, turnServer)
			signal(t, a, b)
			x, y := a.mustConnect(t), b.mustConnect(t)
			transfer(t, x, y, 1<<20, nil)
			eventually(t, "a relayed path", relayed(x))
			converse(t, x, y)
		})
	})
	t.Run("restart from direct to relay", func(t *testing.T) {
		eachTransport(t, func(t *testing.T, transport channel.Transport) {
			a, b := left.peer(t, transport, turnServer), right.peer(t, transport, turnServer)
			signal(t, a, b)
			x, y := a.mustConnect(t), b.mustConnect(t)
			eventually(t, "a direct path", func() bool { return ipOf(x.Info().RemoteAddr) == right.public })
			transfer(t, x, y, 4<<20, func() {
				block(t)
				signal(t, a, b)
			})
			eventually(t, "a relayed path", relayed(x))
			converse(t, x, y)
		})
	})
	t.Run("only TURN over TCP", func(t *testing.T) {
		a := newTestPeer(t, &Config{ICE: ICEConfig{Servers: []ICEServer{turnServerTCP}, RelayOnly: true, DisableMDNS: true}})
		b := right.peer(t, channel.QDC, stunServer)
		offer := a.offer(t)
		if strings.Count(offer, " typ ") != strings.Count(offer, " typ relay") {
			t.Errorf("not only relays:\n%s", offer)
		}
		a.setAnswer(t, b.answer(t, offer))
		converse(t, a.mustConnect(t), b.mustConnect(t))
	})
	t.Run("wrong TURN password", func(t *testing.T) {
		server := turnServer
		server.Password = "wrong"
		a := newTestPeer(t, &Config{ICE: ICEConfig{Servers: []ICEServer{server}, RelayOnly: true, DisableMDNS: true}})
		if _, err := a.Offer(testContext(t)); err == nil || errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
	})
	t.Run("wildcard listener", func(t *testing.T) {
		// Left to itself the system would reply from 192.0.2.1, which the NAT drops.
		l := listenReally(t, ":0", nil)
		eachTransport(t, func(t *testing.T, transport channel.Transport) {
			pc := must(left.peer(t, transport).settings.ICE.ListenPacket(left.private))
			defer pc.Close()
			to := &net.UDPAddr{IP: net.ParseIP(netns.Addr), Port: l.Addr().(*net.UDPAddr).Port}
			converse(t, closeLater(t, must(DialPacket(testContext(t), pc, to, pinned(l, transport)))), accept(t, l))

			p := left.peer(t, transport)
			p.setAnswer(t, must(l.Answer(p.offer(t))))
			converse(t, p.mustConnect(t), accept(t, l))
		})
	})
}

// With default options, and the answerer's address behind a name, as a browser has it.
func TestMDNSCandidate(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	const name = "05c94db4-a2d4-423a-aa00-e312ba0f5a16.local"
	a, b := newTestPeer(t, nil), newTestPeer(t, &Config{ICE: ICEConfig{DisableMDNS: true}})
	offer := a.offer(t)
	if strings.Contains(offer, "127.0.0.1") || !strings.Contains(offer, netns.Addr) {
		t.Errorf("the default addresses are wrong:\n%s", offer)
	}
	multicast := must(net.ListenUDP("udp4", must(net.ResolveUDPAddr("udp4", mdns.DefaultAddressIPv4))))
	responder := must(mdns.NewServer(ipv4.NewPacketConn(multicast), nil, mdns.WithLocalNames(name),
		mdns.WithLocalAddress(net.ParseIP(netns.Addr)), mdns.WithLoggerFactory(pionlog.Logger{Log: a.settings.Logger})))
	defer responder.Close()

	// Without the offer's candidates, only the name can bring the two together.
	answer := b.answer(t, regexp.MustCompile(`a=candidate:.*\n`).ReplaceAllString(offer, ""))
	a.setAnswer(t, strings.ReplaceAll(answer, fmt.Sprintf(" %s ", netns.Addr), fmt.Sprintf(" %s ", name)))
	converse(t, a.mustConnect(t), b.mustConnect(t))
}
