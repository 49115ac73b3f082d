package datachannel

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/datachannel/datachannel/channel"
)

func listenReally(t *testing.T, addr string, cfg *Config) *Listener {
	t.Helper()
	l, err := Listen(addr, cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func dialReally(t *testing.T, addr string, cfg *Config) channel.Conn {
	t.Helper()
	conn, err := Dial(testContext(t), addr, cfg)
	if err != nil {
		t.Fatal(err)
	}
	return closeLater(t, conn)
}

func isBound(addr net.Addr) bool {
	pc, err := net.ListenPacket("udp", addr.String())
	if err == nil {
		_ = pc.Close()
	}
	return err != nil
}

func TestDialAddresses(t *testing.T) {
	for _, c := range []struct{ listen, host string }{
		{"127.0.0.1:0", "127.0.0.1"},
		{"127.0.0.1:0", "localhost"},
		{"127.0.0.1:0", ""}, // ::1 refuses, and the next address is tried
		{"127.0.0.1:0", "0.0.0.0"},
		{"[::1]:0", "::1"},
	} {
		t.Run(c.listen+" as "+c.host, func(t *testing.T) {
			if pc, err := net.ListenPacket("udp", c.listen); err != nil {
				t.Skip(err)
			} else {
				_ = pc.Close()
			}
			l := listenReally(t, c.listen, nil)
			addr := net.JoinHostPort(c.host, fmt.Sprint(l.Addr().(*net.UDPAddr).Port))
			eachTransport(t, func(t *testing.T, transport channel.Transport) {
				client := dialReally(t, addr, pinned(l, transport))
				server := accept(t, l)
				converse(t, client, server)
				if got, want := server.Info().RemoteAddr.String(), client.Info().LocalAddr.String(); got != want {
					t.Errorf("the server sees %s, the client is at %s", got, want)
				}
			})
		})
	}
}

func TestDeadPortIsUnreachable(t *testing.T) {
	// The port is ours, but connected elsewhere, so the system refuses what comes to it.
	other := must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer other.Close()
	dead := must(net.DialUDP("udp", nil, other.LocalAddr().(*net.UDPAddr)))
	defer dead.Close()
	_, err := Dial(testContext(t), dead.LocalAddr().String(), &Config{InsecureSkipVerify: true})
	if !errors.Is(err, ErrUnreachable) {
		t.Fatalf("got %v", err)
	}
	if want := "no answer from the peer: connection refused"; runtime.GOOS == "linux" && !bytes.HasSuffix([]byte(err.Error()), []byte(want)) {
		t.Errorf("got %q, want the system's refusal", err)
	}
}

func TestSocketsAreFreedWithTheLastConnection(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport channel.Transport) {
		l := listenReally(t, "127.0.0.1:0", nil)
		client := dialReally(t, l.Addr().String(), pinned(l, transport))
		server := accept(t, l)
		_ = l.Close()
		if _, err := l.Accept(t.Context()); !errors.Is(err, net.ErrClosed) {
			t.Errorf("Accept after Close: %v", err)
		}
		converse(t, client, server)
		if !isBound(l.Addr()) || !isBound(client.Info().LocalAddr) {
			t.Fatal("a socket was freed under its connection")
		}
		if err := client.Shutdown(testContext(t)); err != nil {
			t.Fatal(err)
		}
		_ = server.Close()
		if isBound(l.Addr()) || isBound(client.Info().LocalAddr) {
			t.Error("a socket outlived its connection")
		}
	})
}

func TestCallersSocketStaysUsable(t *testing.T) {
	l := listenReally(t, "127.0.0.1:0", nil)
	pc := must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer pc.Close()
	for _, transport := range []channel.Transport{channel.QDC, channel.SCTP, channel.SCTP, channel.QDC} {
		client, err := DialPacket(testContext(t), pc, l.Addr(), pinned(l, transport))
		if err != nil {
			t.Fatal(err)
		}
		converse(t, client, accept(t, l))
		_ = client.Close()
	}
}

// The libraries below us complain once per process, and pion also by its environment,
// so other tests run in a new one.
func TestNothingIsLoggedUnasked(t *testing.T) {
	cmd := exec.CommandContext(t.Context(), must(os.Executable()), "-test.run=^Test(AnyPacketConn|PeersOnLoopback|AuthenticationOfOffers)$")
	cmd.Env = append(os.Environ(), "PION_LOG_TRACE=all")
	out, err := cmd.CombinedOutput()
	if out, _, _ = bytes.Cut(out, []byte("coverage:")); err != nil || string(out) != "PASS\n" {
		t.Errorf("%v:\n%s", err, out)
	}
}

func TestQlog(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	l := listenReally(t, "127.0.0.1:0", &Config{QlogDir: dir})
	cfg := pinned(l)
	cfg.QlogDir = dir
	client, server := dialReally(t, l.Addr().String(), cfg), accept(t, l)
	converse(t, client, server)
	_, _, _ = client.Close(), server.Close(), l.Close()
	for _, side := range []string{"client", "server"} {
		files := must(filepath.Glob(filepath.Join(dir, "*_"+side+".sqlog")))
		if len(files) != 1 || !bytes.Contains(must(os.ReadFile(files[0])), []byte("connection_closed")) {
			t.Errorf("no complete qlog of the %s in %v", side, files)
		}
	}
}
