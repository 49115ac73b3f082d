package sctp

import (
	"context"
	"crypto/sha256"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/internal/racebuild"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// measurement skips a long test under -short and the race detector, to which it
// would show nothing that shorter ones do not.
func measurement(t *testing.T) {
	if testing.Short() || racebuild.Enabled {
		t.Skip("a long measurement")
	}
}

// dtlsOverhead is what a DTLS 1.2 record with AES-GCM adds.
const dtlsOverhead = 37

// pathConn stands in for DTLS on an emulated path. It adds as many bytes and
// encrypts nothing, so that tests can look into the packets.
type pathConn struct {
	net.PacketConn
	remote     net.Addr
	in         [2048]byte
	out        []byte
	generation atomic.Uint64
}

func (c *pathConn) RemoteAddr() net.Addr { return c.remote }

func (c *pathConn) Read(p []byte) (int, error) {
	n, _, err := c.ReadFrom(c.in[:])
	if err != nil {
		return 0, err
	}
	return copy(p, c.in[dtlsOverhead:n]), nil
}

func (c *pathConn) Write(p []byte) (int, error) {
	c.out = append(append(c.out[:0], make([]byte, dtlsOverhead)...), p...)
	_, err := c.WriteTo(c.out, c.remote)
	return len(p), err
}

func (c *pathConn) Path() (int, bool, uint64) {
	ip := 20
	if _, v6 := family(c.remote); v6 {
		ip = 40
	}
	return ip + 8 + dtlsOverhead, true, c.generation.Load()
}

func pathConns(a, b net.PacketConn) (*pathConn, *pathConn) {
	return &pathConn{PacketConn: a, remote: b.LocalAddr()}, &pathConn{PacketConn: b, remote: a.LocalAddr()}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// seedOf gives each endpoint its own randomness, the same in every run.
func seedOf(c net.Conn) [32]byte { return sha256.Sum256([]byte(c.LocalAddr().String())) }

// join runs both handshakes. The connections are closed when the test ends.
func join(t testing.TB, a, b net.Conn, cfg Config, firstTSN uint32) (client, server channel.Conn) {
	t.Helper()
	done := make(chan error, 1)
	go func() {
		var err error
		server, err = newConn(context.Background(), b, channel.Server, &cfg, seedOf(b), firstTSN)
		done <- err
	}()
	client, err := newConn(context.Background(), a, channel.Client, &cfg, seedOf(a), firstTSN)
	must(t, <-done)
	must(t, err)
	t.Cleanup(func() {
		must(t, client.Close())
		must(t, server.Close())
	})
	return client, server
}

func connect(t testing.TB, path *netem.Path, cfg Config) (client, server channel.Conn) {
	t.Helper()
	a, b := pathConns(path.Client(), path.Server())
	return join(t, a, b, cfg, 0)
}

func openPair(t testing.TB, client, server channel.Conn, cfg channel.Config) (near, far channel.DataChannel) {
	t.Helper()
	near, err := client.OpenChannel(t.Context(), cfg)
	must(t, err)
	far, err = server.AcceptChannel(t.Context())
	must(t, err)
	return near, far
}

func send(t testing.TB, ch channel.DataChannel, text string) {
	t.Helper()
	must(t, ch.SendText(t.Context(), text))
}

func receive(t testing.TB, ch channel.DataChannel) (channel.Message, error) {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	return ch.Receive(ctx)
}

func expect(t testing.TB, ch channel.DataChannel, text string) {
	t.Helper()
	if m, err := receive(t, ch); err != nil || string(m.Data) != text {
		t.Fatalf("received %.40q, %v; want %.40q", m.Data, err, text)
	}
}
