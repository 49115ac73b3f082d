package sctp

import (
	"context"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/sctp/internal/packet"
)

func TestOrderSurvivesTheWrapOfTSNAndSSN(t *testing.T) {
	const count = 200_000
	for _, cfg := range []Config{{}, {DisableInterleaving: true}} {
		onPath(t, netem.Link{Delay: 5 * ms, Loss: 0.01, Reorder: 0.02}, func(t *testing.T, path *netem.Path) {
			a, b := pathConns(path.Client(), path.Server())
			client, server := join(t, a, b, cfg, 1<<32-1000)
			near, far := openPair(t, client, server, channel.Config{})
			go func() {
				for i := 0; i < count && near.SendText(t.Context(), strconv.Itoa(i)) == nil; i++ {
				}
			}()
			for i := range count {
				if m, err := far.Receive(t.Context()); err != nil || string(m.Data) != strconv.Itoa(i) {
					t.Fatalf("message %d is %q, %v", i, m.Data, err)
				}
			}
		})
	}
}

func TestNoForwardTSNOnACleanPath(t *testing.T) {
	for _, loss := range []float64{0, 0.05} { // the second shows that they would be seen
		var forwards atomic.Int32
		link := netem.Link{Delay: 25 * ms, Loss: loss, Drop: func(p []byte) bool {
			for chunks := packet.Chunks(p[dtlsOverhead+packet.HeaderLen:]); len(chunks) > 0; {
				var c packet.Chunk
				if c, chunks = chunks.Next(); c.Type == packet.TypeIForwardTSN {
					forwards.Add(1)
				}
			}
			return false
		}}
		onPath(t, link, func(t *testing.T, path *netem.Path) {
			client, server := connect(t, path, Config{})
			near, far := openPair(t, client, server, channel.Config{Unordered: true, Reliability: channel.Retransmits(0)})
			for range 2500 {
				send(t, near, strings.Repeat("x", 100))
				time.Sleep(2 * ms)
			}
			time.Sleep(time.Second)
			got, expired := far.Stats().MessagesReceived, near.Stats().MessagesExpired
			if clean := loss == 0; clean != (forwards.Load() == 0) || clean != (got == 2500) || got+expired < 2500 {
				t.Errorf("loss %v: %d FORWARD-TSNs, %d received, %d expired", loss, forwards.Load(), got, expired)
			}
		})
	}
}

func TestBlackHoleMidway(t *testing.T) {
	for _, chatter := range []bool{false, true} {
		link := netem.Link{Delay: 25 * ms, Rate: 20e6}
		onPath(t, link, func(t *testing.T, path *netem.Path) {
			client, server := connect(t, path, Config{})
			if chatter { // small packets go on being acknowledged
				near, _ := openPair(t, client, server, channel.Config{})
				background(t, func(ctx context.Context) error {
					time.Sleep(10 * ms)
					return near.SendText(ctx, "x")
				})
			}
			near, far := openPair(t, client, server, channel.Config{})
			large := strings.Repeat("x", 2<<20)
			send(t, near, large)
			time.Sleep(500 * ms)
			before := client.Stats().PacketSize
			link.MTU = 1280
			path.Set(link)
			start := time.Now()
			expect(t, far, large)
			took := time.Since(start)
			time.Sleep(10 * time.Second)
			if after := client.Stats().PacketSize; before < 1496 || after > 1280 || after < 1260 || took > 5*time.Second {
				t.Errorf("packets of %d bytes, then %d; the message took %v", before, after, took)
			}
			link.MTU = 1500
			path.Set(link)
			time.Sleep(time.Minute)
			if size := client.Stats().PacketSize; size != before {
				t.Errorf("packets of %d bytes after the path healed", size)
			}
		})
	}
}

func TestFirstPacketsAndMaxMTU(t *testing.T) {
	for base, newPath := range map[int]func(uint64, netem.Link) *netem.Path{1200: netem.NewPath, 1280: netem.NewPath6} {
		synctest.Test(t, func(t *testing.T) {
			path := newPath(1, netem.Link{Delay: 25 * ms, MTU: 9000})
			t.Cleanup(path.Close)
			client, _ := connect(t, path, Config{MaxMTU: 1800})
			first := client.Stats().PacketSize
			time.Sleep(time.Second)
			if most := path.Stats().Up.LargestPassed; first > base || first < base-3 || most > 1800 || most < 1797 {
				t.Errorf("from %d bytes to %d, want %d to 1800", first, most, base)
			}
		})
	}
}

func TestPathChangeIsNoticed(t *testing.T) {
	onPath(t, netem.Link{Delay: 25 * ms, Rate: 20e6}, func(t *testing.T, path *netem.Path) {
		a, b := pathConns(path.Client(), path.Server())
		client, server := join(t, a, b, Config{}, 0)
		flow := saturate(t, client, server, 16<<10)
		time.Sleep(2 * time.Second)
		before := client.Stats()
		a.generation.Add(1)
		time.Sleep(5 * ms)
		if after := client.Stats(); after.PacketSize > 1200 || after.CongestionWindow > before.CongestionWindow/4 {
			t.Errorf("before: %+v\nafter: %+v", before, after)
		}
		if rate := rates(3*time.Second, flow)[0]; rate < 15 {
			t.Errorf("%.1f Mbit/s afterwards", rate)
		}
	})
}

func TestFlowResumesAfterABlackout(t *testing.T) {
	for _, cc := range []Congestion{Cubic, BBR} {
		link := netem.Link{Delay: 25 * ms, Rate: 10e6}
		onPath(t, link, func(t *testing.T, path *netem.Path) {
			client, server := connect(t, path, Config{Congestion: cc})
			flow := saturate(t, client, server, 16<<10)
			time.Sleep(2 * time.Second)
			path.Set(netem.Link{Blackout: true})
			time.Sleep(10 * time.Second)
			path.Set(link)
			time.Sleep(2500 * ms)
			if rate := rates(500*ms, flow)[0]; rate < 5 {
				t.Errorf("%v: %.1f Mbit/s within 3 s", cc, rate)
			}
		})
	}
}

func liveHeap() int {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc + m.StackInuse)
}

func TestIdleMemory(t *testing.T) {
	onPath(t, netem.Link{Delay: ms}, func(t *testing.T, path *netem.Path) {
		const pairs, channels = 20, 4000
		var client, server channel.Conn
		before := liveHeap()
		for range pairs {
			a, b := pathConns(path.NewClient(), path.NewServer())
			client, server = join(t, a, b, Config{}, 0)
			near, far := openPair(t, client, server, channel.Config{})
			text := strings.Repeat("x", 256<<10)
			send(t, near, text)
			expect(t, far, text)
		}
		time.Sleep(time.Second)
		between := liveHeap()
		for range channels {
			openPair(t, client, server, channel.Config{})
		}
		time.Sleep(time.Second)
		perConn, perChannel := (between-before)/pairs/2, (liveHeap()-between)/channels/2
		t.Logf("%d bytes for a connection, %d for a channel", perConn, perChannel)
		if perConn > 128<<10 || perChannel > 1<<10 {
			t.Errorf("%d bytes for a connection, %d for a channel", perConn, perChannel)
		}
	})
}
