package capped

import (
	"bytes"
	"context"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
)

// peerVariable makes a process the server, and gives it the address of the peer on trial.
const peerVariable = "CAPPED_PEER"

// peer is the half that tries the server.
type peer struct {
	half
	server     greeting
	serverAddr *net.UDPAddr
	socket     *net.UDPConn // the one on trial
	bystanders []*bystander
	hurried    bool // the server's idle timeout is short

	closers []func() // of what is on trial
	tasks   sync.WaitGroup
}

func (tr trial) runPeer(t *testing.T) {
	p := &peer{socket: newSocket(t), hurried: tr.idleTimeout > 0}
	p.half = startServer(t, p.socket.LocalAddr())
	defer p.leave()
	p.server = p.exchange(greeting{})
	var err error
	p.serverAddr, err = net.ResolveUDPAddr("udp", p.server.Addr)
	p.check(err)

	p.addBystanders()
	tr.peer(p)
	p.meet()
	p.leave()
	p.addBystanders()
	p.exchange(greeting{})
}

func newSocket(t *testing.T) *net.UDPConn {
	t.Helper()
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = socket.Close() })
	return socket
}

// startServer runs this test in a new process, whose failure is the test's.
func startServer(t *testing.T, peerAddr net.Addr) half {
	h := half{T: t}
	self, err := os.Executable()
	h.check(err)
	theirIn, out, err := os.Pipe()
	h.check(err)
	defer theirIn.Close()
	in, theirOut, err := os.Pipe()
	h.check(err)
	defer theirOut.Close()
	h = newHalf(t, in, out)

	// The server ends by itself once the pipes are closed.
	ctx, kill := context.WithTimeout(context.Background(), patience+time.Minute)
	t.Cleanup(kill)
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
	cmd := exec.CommandContext(ctx, self, "-test.v", "-test.run", pattern)
	cmd.Env = append(os.Environ(), peerVariable+"="+peerAddr.String(), "GORACE=atexit_sleep_ms=0")
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = &output, &output, []*os.File{theirIn, theirOut}
	h.check(cmd.Start())
	t.Cleanup(func() {
		if err := cmd.Wait(); err != nil {
			t.Errorf("the server: %v", err)
		}
		// Marked, so that its results are not taken for this test's.
		t.Log("the server said:\n| " + strings.ReplaceAll(strings.TrimSpace(output.String()), "\n", "\n| "))
	})
	return h
}

// meet waits for the server's half, and has the bystanders echo.
func (p *peer) meet() {
	p.Helper()
	p.exchange(greeting{})
	p.echo()
}

func (p *peer) onLeaving(closer func()) { p.closers = append(p.closers, closer) }

func (p *peer) leave() {
	for _, closer := range p.closers {
		closer()
	}
	p.closers = nil
	p.tasks.Wait()
}

func (p *peer) config(transport channel.Transport) *datachannel.Config {
	return &datachannel.Config{
		Transports: []channel.Transport{transport}, PeerFingerprints: []string{p.server.Fingerprint},
		HandshakeTimeout: patience, IdleTimeout: patience,
	}
}

// dial puts our own client on trial.
func (p *peer) dial(socket net.PacketConn, transport channel.Transport) channel.Conn {
	p.Helper()
	conn, err := datachannel.DialPacket(p.ctx, socket, p.serverAddr, p.config(transport))
	p.check(err)
	p.onLeaving(func() { _ = conn.Close() })
	return conn
}

// stillRounds is how many echoes a sender must stand still for to count as held
// back. One that is merely slow can pass for that, but never the reverse.
const stillRounds = 50

// expectHeldBack calls step over and over, and wants it blocked after at least least
// calls and before most. It meets the server once meanwhile, which can so wait for
// its own sign that the limit is reached.
func (p *peer) expectHeldBack(least, most int, step func(i int) error) {
	p.Helper()
	var steps atomic.Int64
	ended := make(chan error, 1)
	p.tasks.Go(func() {
		var err error
		for i := 0; i < most && err == nil; i++ {
			err = step(i)
			steps.Add(1)
		}
		ended <- err
	})
	p.meet()
	p.await("the sender to reach the limit", func() bool { return steps.Load() >= int64(least) || len(ended) > 0 })
	for last, still := int64(0), 0; still < stillRounds; still++ {
		p.echo()
		if now := steps.Load(); now != last {
			last, still = now, 0
		}
	}
	if len(ended) > 0 {
		p.Fatalf("not held back: %d steps of %d, error %v", steps.Load(), most, <-ended)
	}
}
