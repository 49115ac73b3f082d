package udp

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/quic-go/quic-go"
	"go.uber.org/goleak"

	"github.com/datachannel/datachannel/internal/netns"
	"github.com/datachannel/datachannel/internal/racebuild"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var quiet = slog.New(slog.DiscardHandler)

func listen(t testing.TB, addr string) *net.UDPConn {
	pc, err := net.ListenPacket("udp", addr)
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { _ = pc.Close() })
	return pc.(*net.UDPConn)
}

// kinds are the ways of moving packets, all of which run on Linux.
var kinds = map[string]func(*net.UDPConn) *Socket{
	"native": func(c *net.UDPConn) *Socket { return NewSocket(c, quiet) },
	"plain":  func(c *net.UDPConn) *Socket { return NewSocket(struct{ net.PacketConn }{c}, quiet) },
	"portable": func(c *net.UDPConn) *Socket {
		s := NewSocket(c, quiet)
		s.Restore()
		s.io = newPortableIO(s)
		return s
	},
}

func read(t testing.TB, s *Socket) *Packet {
	t.Helper()
	_ = s.pc.SetReadDeadline(time.Now().Add(10 * time.Second))
	p, err := s.Read()
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestBatchesKeepTheirPackets(t *testing.T) {
	sizes := slices.Concat([]int{1200, 1200, 700, 1200, 1300, 1300, 1, 1, 9000}, slices.Repeat([]int{1000}, 70))
	for from, newSender := range kinds {
		for to, newReceiver := range kinds {
			for _, addr := range []string{"127.0.0.1:0", "[::1]:0"} {
				t.Run(fmt.Sprint(from, " to ", to, " on ", addr), func(t *testing.T) {
					a, b := newSender(listen(t, addr)), newReceiver(listen(t, addr))
					link := NewLink(a.Path(RouteTo(b.LocalAddr())))
					link.Cork()
					for i, size := range sizes {
						link.Write(bytes.Repeat([]byte{byte(i)}, size))
					}
					link.Uncork()
					for i, size := range sizes {
						p := read(t, b)
						if !bytes.Equal(p.Data, bytes.Repeat([]byte{byte(i)}, size)) || p.From.Key != RouteTo(a.LocalAddr()).Key {
							t.Fatalf("packet %d: %d bytes of %d from %v", i, len(p.Data), p.Data[0], p.From.AddrPort)
						}
					}
				})
			}
		}
	}
}

func TestCorkedPacketsTravelAsOne(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux batches")
	}
	a, b := NewSocket(listen(t, "127.0.0.1:0"), quiet), NewSocket(listen(t, "127.0.0.1:0"), quiet)
	link, inbox := NewLink(a.Path(RouteTo(b.LocalAddr()))), NewLink(nil)
	packet, buf := make([]byte, 1200), make([]byte, 1200)
	inbox.Trust()
	allocs := testing.AllocsPerRun(20, func() {
		link.Cork()
		for range 40 {
			link.Write(packet)
		}
		link.Uncork()
		for i := range 40 {
			p, err := b.Read()
			if err != nil || b.io.buffered() != (i < 39) {
				t.Fatalf("packet %d came alone: %v", i, err)
			}
			inbox.Deliver(p.Data)
			_, _ = inbox.Read(buf)
		}
	})
	// The race detector makes pools lose things.
	if allocs > 0 && !racebuild.Enabled {
		t.Errorf("%v allocations for 40 packets", allocs)
	}
	if _, df, _ := link.Path(); !df {
		t.Error("the socket may fragment")
	}
}

func TestRepliesComeFromTheAddressWrittenTo(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	for _, kind := range []string{"native", "portable"} {
		for _, family := range []string{"udp", "udp4"} {
			pc, err := net.ListenUDP(family, nil)
			if err != nil {
				t.Fatal(err)
			}
			defer pc.Close()
			server, client := kinds[kind](pc), NewSocket(listen(t, "127.0.0.1:0"), quiet)
			to := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.9"), uint16(pc.LocalAddr().(*net.UDPAddr).Port))
			client.Write([]byte("ping"), RouteTo(net.UDPAddrFromAddrPort(to)))
			link := NewLink(server.Path(read(t, server).From))
			link.writeSegments([]byte("pongpong"), 4)
			if got := read(t, client).From.AddrPort; got != to || link.LocalAddr().String() != to.String() {
				t.Errorf("%s on %s: the reply came from %v, want %v", kind, family, got, to)
			}
		}
	}
}

func TestOversizePacketTakesNoOtherWithIt(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	if out, err := exec.Command(netns.Require(t, "ip", "iproute2"), "link", "set", "lo", "mtu", "1300").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	a, b := NewSocket(listen(t, "127.0.0.1:0"), quiet), NewSocket(listen(t, "127.0.0.1:0"), quiet)
	link := NewLink(a.Path(RouteTo(b.LocalAddr())))
	link.Cork()
	for _, size := range []int{10, 1400, 20, 1400, 1400, 30} {
		link.Write(make([]byte, size))
	}
	link.Uncork()
	for _, want := range []int{10, 20, 30} {
		if got := len(read(t, b).Data); got != want {
			t.Fatalf("got %d bytes, want %d", got, want)
		}
	}
	if a.Reachable().Err() != nil {
		t.Error("a lost probe was taken for a dead peer")
	}
}

func TestInbox(t *testing.T) {
	l, buf := NewLink(nil), make([]byte, 100)
	flood := func() int {
		for range 10000 {
			l.Deliver(buf)
		}
		return l.Len()
	}
	stranger := flood()
	l.Trust()
	trusted := flood()
	if stranger < 5 || stranger > 64 || trusted < 400 || trusted > 3000 {
		t.Errorf("it held %d packets, then %d", stranger, trusted)
	}
	for range trusted {
		_, _ = l.Read(buf)
	}
	_ = l.SetReadDeadline(time.Now())
	if _, err := l.Read(buf); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("got %v", err)
	}
	l.Deliver([]byte("last"))
	l.Close(net.ErrClosed)
	if n, _ := l.Read(buf); string(buf[:n]) != "last" {
		t.Error("closing lost a packet")
	}
	if _, err := l.Read(buf); !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v", err)
	}
}

type collector chan string

func (c collector) HandlePacket(p *Packet) { c <- string(p.Data) }
func (collector) HandleError(error)        {}

// No other test here starts quic-go, which complains only once.
func TestQUICSharesTheSocketInSilence(t *testing.T) {
	var logged bytes.Buffer
	log.SetOutput(&logged)
	defer log.SetOutput(os.Stderr)
	for kind, newSocket := range kinds {
		s, diverted := newSocket(listen(t, "127.0.0.1:0")), make(collector, 2)
		pc := s.ForQUIC(diverted)
		if _, fast := pc.(quic.OOBCapablePacketConn); fast != (kind != "plain") {
			t.Errorf("%s: GSO and ECN: %v", kind, fast)
		}
		onLink, _ := NewLink(nil).ForQUIC()
		for _, transport := range []*quic.Transport{{Conn: pc}, {Conn: onLink}} {
			defer transport.Close()
			if _, err := transport.WriteTo([]byte("\x16DTLS"), s.LocalAddr()); err != nil {
				t.Fatal(err)
			}
		}
		if got := <-diverted; got != "\x16DTLS" {
			t.Errorf("%s: got %q", kind, got)
		}
	}
	if logged.Len() > 0 {
		t.Errorf("the global log got %q", &logged)
	}
}
