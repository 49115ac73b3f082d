package datachannel

import (
	"context"
	"crypto/tls"
	"errors"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
)

const testRTT = 50 * time.Millisecond

var (
	cleanLink      = netem.Link{Delay: testRTT / 2}
	bothTransports = []channel.Transport{channel.QDC, channel.SCTP}
)

func only(t channel.Transport) []channel.Transport { return []channel.Transport{t} }

// eachTransport runs a test in real time on each transport.
func eachTransport(t *testing.T, test func(*testing.T, channel.Transport)) {
	for _, transport := range bothTransports {
		t.Run(transport.String(), func(t *testing.T) { test(t, transport) })
	}
}

// eachTransportVirtually runs a test in virtual time on each transport.
func eachTransportVirtually(t *testing.T, test func(*testing.T, channel.Transport)) {
	eachTransport(t, func(t *testing.T, transport channel.Transport) {
		synctest.Test(t, func(t *testing.T) { test(t, transport) })
	})
}

// must takes the results of a call that is not under test.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func testContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

// testNet is a listener on an emulated path.
type testNet struct {
	*netem.Path
	t        *testing.T
	listener *Listener
}

func newTestNet(t *testing.T, link netem.Link, cfg *Config) *testNet {
	return listenOn(t, netem.NewPath(1, link), cfg)
}

func listenOn(t *testing.T, path *netem.Path, cfg *Config) *testNet {
	t.Cleanup(path.Close)
	l := must(ListenPacket(path.Server(), cfg))
	t.Cleanup(func() { _ = l.Close() })
	return &testNet{path, t, l}
}

func pinned(l *Listener, transports ...channel.Transport) *Config {
	return &Config{PeerFingerprints: []string{l.Fingerprint()}, Transports: transports}
}

// dial dials from a new address.
func (n *testNet) dial(cfg *Config) (channel.Conn, error) { return n.dialFrom(n.NewClient(), cfg) }

func (n *testNet) dialFrom(pc net.PacketConn, cfg *Config) (channel.Conn, error) {
	conn, err := DialPacket(n.t.Context(), pc, n.listener.Addr(), cfg)
	return closeLater(n.t, conn), err
}

func closeLater(t *testing.T, conn channel.Conn) channel.Conn {
	if conn != nil {
		t.Cleanup(func() { _ = conn.Close() })
	}
	return conn
}

func (n *testNet) connect(cfg *Config) (client, server channel.Conn) {
	n.t.Helper()
	client, err := n.dial(cfg)
	if err != nil {
		n.t.Fatal(err)
	}
	return client, accept(n.t, n.listener)
}

func accept(t *testing.T, l *Listener) channel.Conn {
	t.Helper()
	conn, err := l.Accept(testContext(t))
	if err != nil {
		t.Fatalf("Accept: %v", err)
	}
	return closeLater(t, conn)
}

// expectNobody waits, in virtual time, until any handshake has run out, and checks
// that the listener accepted nothing and keeps nothing of them.
func expectNobody(t *testing.T, l *Listener, sctpConns int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*l.settings.HandshakeTimeout+time.Second)
	defer cancel()
	if conn, err := l.Accept(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("Accept returned %v, %v; want nothing", closeLater(t, conn), err)
	}
	if n := l.handshakes(); n != 0 {
		t.Errorf("%d handshakes are left", n)
	}
	l.clients.mu.Lock()
	defer l.clients.mu.Unlock()
	if n := len(l.clients.slots); n != sctpConns {
		t.Errorf("%d DTLS clients are left, want %d", n, sctpConns)
	}
}

func (l *Listener) handshakes() int {
	l.gate.mu.Lock()
	defer l.gate.mu.Unlock()
	return l.gate.count
}

// deliver sends a message on a new channel, and returns both of its ends.
func deliver(t *testing.T, from, to channel.Conn) (sent, received channel.DataChannel) {
	t.Helper()
	ctx := testContext(t)
	sent, err := from.OpenChannel(ctx, channel.Config{Label: "test"})
	if err == nil {
		err = sent.Send(ctx, []byte("hello"))
	}
	if err == nil {
		received, err = to.AcceptChannel(ctx)
	}
	if err != nil {
		t.Fatal(err)
	}
	if m, err := received.Receive(ctx); err != nil || string(m.Data) != "hello" {
		t.Fatalf("received %q, %v", m.Data, err)
	}
	return sent, received
}

// converse checks that a connection works in both directions.
func converse(t *testing.T, a, b channel.Conn) {
	t.Helper()
	deliver(t, a, b)
	deliver(t, b, a)
}

func newCertificates() []tls.Certificate { return []tls.Certificate{must(NewCertificate())} }

// firstMessage sends one at once, and returns when the other end, which may not be
// connected yet, has it.
func firstMessage(t *testing.T, from channel.Conn, to func() channel.Conn) {
	t.Helper()
	ctx := testContext(t)
	if err := must(from.OpenChannel(ctx, channel.Config{})).Send(ctx, []byte("first")); err != nil {
		t.Fatal(err)
	}
	must(must(to().AcceptChannel(ctx)).Receive(ctx))
}

// transfer streams size random bytes, and calls midway, if set, after a quarter.
func transfer(t *testing.T, from, to channel.Conn, size int64, midway func()) {
	t.Helper()
	stream(t, from, to, io.LimitReader(rand.NewChaCha8([32]byte{}), size), size/4, midway)
}

// stream sends source as one message, and checks that it arrives intact.
func stream(t *testing.T, from, to channel.Conn, source io.Reader, part int64, afterPart func()) int64 {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
	defer cancel()
	sent, received, result := crc32.NewIEEE(), crc32.NewIEEE(), make(chan error, 1)
	ch := must(from.OpenChannel(ctx, channel.Config{}))
	go func() {
		w, err := ch.NextWriter(ctx, channel.Binary)
		if err == nil {
			_, err = io.Copy(io.MultiWriter(w, sent), source)
			err = errors.Join(err, w.Close())
		}
		if result <- err; err != nil {
			cancel()
		}
	}()
	var size int64
	in, err := to.AcceptChannel(ctx)
	if err == nil {
		var r io.Reader
		if _, r, err = in.NextReader(ctx); err == nil {
			_, err = io.CopyN(received, r, part)
		}
		if err == nil {
			if afterPart != nil {
				afterPart()
			}
			size, err = io.Copy(received, r)
		}
	}
	if err != nil {
		cancel()
	}
	if err = errors.Join(err, <-result); err != nil {
		t.Fatal(err)
	}
	if sent.Sum32() != received.Sum32() {
		t.Fatal("what arrived is not what was sent")
	}
	return part + size
}
