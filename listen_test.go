package datachannel

import (
	"context"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
)

// muted is a client that sends only its first packets, and then none.
type muted struct {
	net.PacketConn
	left atomic.Int64
}

func mute(pc net.PacketConn, after int64) *muted {
	m := &muted{PacketConn: pc}
	m.left.Store(after)
	return m
}

func (m *muted) WriteTo(b []byte, addr net.Addr) (int, error) {
	if m.left.Add(-1) < 0 {
		return len(b), nil
	}
	return m.PacketConn.WriteTo(b, addr)
}

// stall starts handshakes that never finish, each sending that many packets.
func (n *testNet) stall(count int, transport channel.Transport, packets int64) {
	for range count {
		go func() {
			if conn, err := DialPacket(n.t.Context(), mute(n.NewClient(), packets), n.listener.Addr(), pinned(n.listener, transport)); err == nil {
				_ = conn.Close()
			}
		}()
		time.Sleep(time.Millisecond)
	}
	time.Sleep(3 * testRTT)
}

func TestStalledHandshakes(t *testing.T) {
	const limit = 32
	// Enough to return a cookie or a Retry token, and no more. QUIC's hello takes two
	// packets.
	proving := map[channel.Transport]int64{channel.QDC: 3, channel.SCTP: 2}
	eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
		n := newTestNet(t, cleanLink, &Config{MaxHandshakes: limit})
		var working [][2]channel.Conn
		connectBoth := func() {
			for _, transport := range bothTransports {
				client, server := n.connect(pinned(n.listener, transport))
				working = append(working, [2]channel.Conn{client, server})
			}
		}
		expect := func(low, high int) {
			t.Helper()
			if got := n.listener.handshakes(); got < low || got > high {
				t.Fatalf("%d handshakes are in progress, want %d to %d", got, low, high)
			}
			for _, pair := range working {
				converse(t, pair[0], pair[1])
			}
		}
		connectBoth()

		// Addresses that may be forged never keep a real client out.
		n.stall(10*limit, transport, 1)
		expect(limit/4, map[channel.Transport]int{channel.QDC: limit / 4, channel.SCTP: limit}[transport])
		connectBoth()
		expectNobody(t, n.listener, 2)

		n.stall(limit/4, transport, 1)
		n.stall(limit-limit/4-1, transport, proving[transport])
		expect(limit-1, limit-1)
		connectBoth()
		n.stall(10*limit, transport, proving[transport])
		expect(limit, limit)
		expectNobody(t, n.listener, 3)
		connectBoth()
		expect(0, 0)
	})
}

// More handshakes end at one instant than quic-go's own queue holds.
func TestABurstOfClientsIsAccepted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newTestNet(t, cleanLink, nil)
		clients := make([]channel.Conn, 200)
		var dials errgroup.Group
		for i := range clients {
			dials.Go(func() (err error) {
				clients[i], err = n.dial(pinned(n.listener, channel.QDC))
				return err
			})
		}
		if err := dials.Wait(); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Second)
		for _, client := range clients {
			if err := context.Cause(client.Context()); err != nil {
				t.Fatal(err)
			}
			accept(t, n.listener)
		}
	})
}

func TestDefaultHandshakeLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newTestNet(t, cleanLink, nil)
		var hello []byte
		n.SetUp(netem.Link{Drop: func(p []byte) bool {
			if hello == nil {
				hello = append(hello, p...)
			}
			return false
		}})
		client, server := n.connect(pinned(n.listener, channel.SCTP))
		n.SetUp(cleanLink)
		before := n.Stats().Down.Bytes
		for range 3000 {
			must(n.NewClient().WriteTo(hello, n.listener.Addr()))
			time.Sleep(100 * time.Microsecond)
		}
		converse(t, client, server)
		if got := n.listener.handshakes(); got != 1024 {
			t.Errorf("%d handshakes are in progress", got)
		}
		expectNobody(t, n.listener, 1)
		if sent, got := 3000*uint64(len(hello)+28), n.Stats().Down.Bytes-before; got > sent {
			t.Errorf("%d bytes of hellos drew %d", sent, got)
		}
	})
}

func TestReconnectFromTheSameAddress(t *testing.T) {
	eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
		n := newTestNet(t, cleanLink, nil)
		cfg := pinned(n.listener, transport)
		pc := mute(n.Client(), 1<<30)
		first, old := must(n.dialFrom(pc, cfg)), accept(t, n.listener)
		_, talking := deliver(t, first, old)
		pc.left.Store(0) // as in a crash, the listener is not told
		_ = first.Close()
		if err := talking.Send(t.Context(), make([]byte, 100<<10)); err != nil {
			t.Fatal(err)
		}

		converse(t, must(n.dialFrom(n.Client(), cfg)), accept(t, n.listener))
		if transport == channel.SCTP && old.Context().Err() == nil {
			t.Error("the connection that was replaced lives on")
		}
	})
}

func TestForgedPacketsLeaveAConnectionAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sent [][]byte
		n := newTestNet(t, cleanLink, nil)
		n.SetUp(netem.Link{Drop: func(p []byte) bool {
			sent = append(sent, append([]byte(nil), p...))
			return false
		}})
		client := must(n.dialFrom(n.Client(), pinned(n.listener, channel.SCTP)))
		server := accept(t, n.listener)
		converse(t, client, server)
		n.SetUp(cleanLink)

		otherHello := append([]byte(nil), sent[0]...)
		otherHello[30]++
		record := func(kind, epoch byte, body ...byte) []byte {
			return append([]byte{kind, 0xfe, 0xfd, 0, epoch, 0, 0, 0, 1, 0, 0, 0, byte(len(body))}, body...)
		}
		for _, packet := range append(sent, // replayed
			record(21, 0, 2, 40), record(21, 1, 2, 40), record(20, 1, 9, 9), record(20, 0, 9), record(23, 0, 1), record(23, 1, 1),
			record(22, 0), record(63, 1), otherHello, []byte{22}, []byte{0, 1}, []byte{0x40}, []byte{0xc0, 0, 0, 0, 1}, []byte{10}) {
			must(n.Client().WriteTo(packet, n.listener.Addr()))
			converse(t, client, server)
		}
		expectNobody(t, n.listener, 1)
		converse(t, client, server)
	})
}

func TestEndedConnectionIsStillAccepted(t *testing.T) {
	eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
		n, ctx := newTestNet(t, cleanLink, nil), testContext(t)
		client := must(n.dial(pinned(n.listener, transport)))
		if err := errors.Join(must(client.OpenChannel(ctx, channel.Config{})).Send(ctx, []byte("bye")), client.Shutdown(ctx)); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Second)
		server := accept(t, n.listener)
		if server.Context().Err() == nil {
			t.Error("the connection has not ended")
		}
		ch := must(server.AcceptChannel(ctx))
		if m, err := ch.Receive(ctx); err != nil || string(m.Data) != "bye" {
			t.Errorf("got %q, %v", m.Data, err)
		}
		if _, err := ch.Receive(ctx); !errors.Is(err, io.EOF) {
			t.Errorf("got %v", err)
		}
	})
}

func TestListenerClose(t *testing.T) {
	eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
		n := newTestNet(t, cleanLink, nil)
		client, server := n.connect(pinned(n.listener, transport))
		overICE := n.offer(Config{Transports: only(transport)}).mustConnect(t)
		answered := accept(t, n.listener)
		waiting := must(n.dial(pinned(n.listener, transport)))
		n.stall(3, transport, 1)
		offer := newEmulatedPeer(t, n.NewClient, Config{}).offer(t)
		must(n.listener.Answer(offer))

		start := time.Now()
		if _ = n.listener.Close(); time.Since(start) > testRTT {
			t.Errorf("Close took %v", time.Since(start))
		}
		time.Sleep(testRTT)
		if waiting.Context().Err() == nil {
			t.Error("a connection that was never accepted lives on")
		}
		if _, err := n.dial(pinned(n.listener, transport)); err == nil {
			t.Error("a closed listener took a connection")
		}
		if _, err := n.listener.Answer(offer); !errors.Is(err, net.ErrClosed) {
			t.Errorf("Answer: %v", err)
		}
		time.Sleep(time.Minute)
		converse(t, client, server)
		converse(t, overICE, answered)
	})
}

func TestSocketFailureEndsEverything(t *testing.T) {
	eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
		n := newTestNet(t, cleanLink, nil)
		client := must(n.dialFrom(n.Client(), pinned(n.listener, transport)))
		server := accept(t, n.listener)
		_, _ = n.Server().Close(), n.Client().Close()
		if _, err := n.listener.Accept(t.Context()); !errors.Is(err, net.ErrClosed) {
			t.Errorf("Accept: %v", err)
		}
		synctest.Wait()
		for _, conn := range []channel.Conn{client, server} {
			if e, ok := errors.AsType[*channel.ConnError](context.Cause(conn.Context())); !ok || e.Remote {
				t.Errorf("got %v", e)
			}
		}
	})
}

func TestIdleTimeout(t *testing.T) {
	eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
		const idle = 6 * time.Second
		n := newTestNet(t, cleanLink, &Config{IdleTimeout: idle})
		cfg := pinned(n.listener, transport)
		cfg.IdleTimeout = idle
		client, server := n.connect(cfg)
		time.Sleep(10 * idle)
		converse(t, client, server)
		n.Set(netem.Link{Blackout: true})
		time.Sleep(idle * 3 / 2)
		for _, conn := range []channel.Conn{client, server} {
			if e, ok := errors.AsType[*channel.ConnError](context.Cause(conn.Context())); !ok || !e.Timeout() {
				t.Errorf("got %v", e)
			}
		}
		expectNobody(t, n.listener, 0)
	})
}
