package sctp

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
)

const ms = time.Millisecond

// onPath runs a test in virtual time.
func onPath(t *testing.T, link netem.Link, body func(*testing.T, *netem.Path)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		path := netem.NewPath(1, link)
		t.Cleanup(path.Close)
		body(t, path)
	})
}

// meter counts the bytes that one flow delivers.
type meter struct{ atomic.Int64 }

// background runs each step over and over, until it fails or the test ends.
func background(t *testing.T, steps ...func(context.Context) error) {
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	for _, step := range steps {
		running.Go(func() {
			for step(t.Context()) == nil {
			}
		})
	}
}

func saturate(t *testing.T, client, server channel.Conn, size int) *meter {
	near, far := openPair(t, client, server, channel.Config{})
	m, data := new(meter), make([]byte, size)
	background(t,
		func(ctx context.Context) error { return near.Send(ctx, data) },
		func(ctx context.Context) error {
			got, err := far.Receive(ctx)
			m.Add(int64(len(got.Data)))
			return err
		})
	return m
}

// rates returns each flow's Mbit/s over the next d.
func rates(d time.Duration, flows ...*meter) []float64 {
	for _, m := range flows {
		m.Store(0)
	}
	time.Sleep(d)
	var out []float64
	for _, m := range flows {
		out = append(out, float64(m.Load())*8/1e6/d.Seconds())
	}
	return out
}

func TestGoodputInTheFirstEightSeconds(t *testing.T) {
	measurement(t)
	for _, c := range []struct {
		name  string
		cc    Congestion
		link  netem.Link
		size  int
		least float64
	}{
		{"cubic 50ms", Cubic, netem.Link{Delay: 25 * ms}, 1 << 10, 88},
		{"cubic 150ms", Cubic, netem.Link{Delay: 75 * ms}, 16 << 10, 78},
		{"cubic reordering", Cubic, netem.Link{Delay: 25 * ms, Reorder: 0.02}, 16 << 10, 70},
		{"bbr 50ms", BBR, netem.Link{Delay: 25 * ms}, 1 << 10, 80},
		{"bbr 1% loss", BBR, netem.Link{Delay: 25 * ms, Loss: 0.01}, 16 << 10, 50},
	} {
		t.Run(c.name, func(t *testing.T) {
			c.link.Rate = 100e6
			onPath(t, c.link, func(t *testing.T, path *netem.Path) {
				client, server := connect(t, path, Config{Congestion: c.cc})
				got := rates(8*time.Second, saturate(t, client, server, c.size))[0]
				t.Logf("%.1f Mbit/s", got)
				if got < c.least {
					t.Errorf("%.1f Mbit/s, want at least %v", got, c.least)
				}
			})
		})
	}
}

func TestPingBesideBulk(t *testing.T) {
	const rtt = 50 * ms
	for _, cc := range []Congestion{Cubic, BBR} {
		onPath(t, netem.Link{Delay: rtt / 2, Rate: 20e6}, func(t *testing.T, path *netem.Path) {
			client, server := connect(t, path, Config{Congestion: cc})
			near, far := openPair(t, client, server, channel.Config{})
			saturate(t, client, server, 256<<10)
			var times []time.Duration
			for range 100 {
				start := time.Now()
				send(t, near, "ping")
				expect(t, far, "ping")
				send(t, far, "pong")
				expect(t, near, "pong")
				times = append(times, time.Since(start))
			}
			slices.Sort(times)
			t.Logf("%v: median %v, p95 %v", cc, times[50], times[95])
			if times[95] > rtt*5/2 {
				t.Errorf("%v: p95 is %v, want at most 2.5 round trips", cc, times[95])
			}
		})
	}
}

func expectFair(t *testing.T, a, b *meter, after, over time.Duration, factor float64) {
	t.Helper()
	time.Sleep(after)
	r := rates(over, a, b)
	t.Logf("%.1f and %.1f Mbit/s", r[0], r[1])
	if slices.Max(r) > factor*slices.Min(r) || r[0]+r[1] < 0.8*float64(sharedLink.Rate)/1e6 {
		t.Errorf("%.1f and %.1f Mbit/s, want the link filled and shares within %v times", r[0], r[1], factor)
	}
}

var sharedLink = netem.Link{Delay: 25 * ms, Rate: 20e6}

// Package assoc has the same test of BBR, whose shares hang on the order of packets.
func TestTwoCubicFlowsShareThePath(t *testing.T) {
	measurement(t)
	onPath(t, sharedLink, func(t *testing.T, path *netem.Path) {
		client, server := connect(t, path, Config{})
		first := saturate(t, client, server, 16<<10)
		time.Sleep(time.Second)
		a, b := pathConns(path.NewClient(), path.NewServer())
		client, server = join(t, a, b, Config{}, 0)
		expectFair(t, first, saturate(t, client, server, 16<<10), 10*time.Second, 20*time.Second, 1.5)
	})
}

// BBR's share swings with each probe, and takes long to average out.
func TestSharesThePathWithQUIC(t *testing.T) {
	measurement(t)
	for cc, over := range []time.Duration{Cubic: 20 * time.Second, BBR: 80 * time.Second} {
		cc := Congestion(cc)
		onPath(t, sharedLink, func(t *testing.T, path *netem.Path) {
			client, server := connect(t, path, Config{Congestion: cc})
			expectFair(t, saturate(t, client, server, 16<<10), quicFlow(t, path), 0, over, 3)
		})
	}
}

func TestFirstMessageTakesTwoRoundTrips(t *testing.T) {
	const rtt = 50 * ms
	onPath(t, netem.Link{Delay: rtt / 2}, func(t *testing.T, path *netem.Path) {
		start := time.Now()
		client, server := connect(t, path, Config{})
		near, err := client.OpenChannel(t.Context(), channel.Config{})
		must(t, err)
		send(t, near, "first")
		far, err := server.AcceptChannel(t.Context())
		must(t, err)
		expect(t, far, "first")
		if took := time.Since(start); took > 2*rtt {
			t.Errorf("took %v", took)
		}
	})
}
