package netem_test

import (
	"encoding/binary"
	"math"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/datachannel/datachannel/internal/netem"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	ms       = time.Millisecond
	headers4 = 28
)

// arrival is a numbered packet as its receiver saw it.
type arrival struct {
	number int
	after  time.Duration
}

func write(t testing.TB, from, to net.PacketConn, number, size int) {
	t.Helper()
	p := make([]byte, size)
	binary.BigEndian.PutUint32(p, uint32(number))
	if n, err := from.WriteTo(p, to.LocalAddr()); n != size || err != nil {
		t.Errorf("WriteTo = %d, %v", n, err)
	}
}

// collect reads until a minute passes in silence.
func collect(pc net.PacketConn) (got []arrival) {
	start, buf := time.Now(), make([]byte, 2000)
	for {
		_ = pc.SetReadDeadline(time.Now().Add(time.Minute))
		if _, _, err := pc.ReadFrom(buf); err != nil {
			return got
		}
		got = append(got, arrival{int(binary.BigEndian.Uint32(buf)), time.Since(start)})
	}
}

// run sends count IP packets of size bytes, gap apart, from client to server.
func run(t *testing.T, seed uint64, link netem.Link, count, size int, gap time.Duration) (got []arrival, up netem.Counters) {
	synctest.Test(t, func(t *testing.T) {
		p := netem.NewPath(seed, link)
		defer p.Close()
		go func() {
			for i := range count {
				write(t, p.Client(), p.Server(), i, size-headers4)
				time.Sleep(gap)
			}
		}()
		got, up = collect(p.Server()), p.Stats().Up
	})
	return got, up
}

func inOrder(got []arrival) bool {
	return slices.IsSortedFunc(got, func(a, b arrival) int { return a.number - b.number })
}

func TestDelayAndRate(t *testing.T) {
	got, _ := run(t, 1, netem.Link{Delay: 10 * ms, Rate: 8e6}, 3, 1000, 0)
	if want := []arrival{{0, 11 * ms}, {1, 12 * ms}, {2, 13 * ms}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestQueueDropsTheTail(t *testing.T) {
	for name, c := range map[string]struct {
		link netem.Link
		fit  int
	}{
		"given":                 {netem.Link{Rate: 8e6, Queue: 5000}, 5},
		"one round trip":        {netem.Link{Rate: 8e6, Delay: 50 * ms}, 100},
		"floor":                 {netem.Link{Rate: 8e6}, 65},
		"smaller than a packet": {netem.Link{Rate: 8e6, Queue: 1}, 1},
		"unlimited rate":        {netem.Link{Queue: 1}, 200},
	} {
		got, up := run(t, 1, c.link, 200, 1000, 0)
		if len(got) != c.fit || got[len(got)-1].number != c.fit-1 || up.Overflowed != uint64(200-c.fit) {
			t.Errorf("%s: %d arrived and %d overflowed, want the first %d to arrive", name, len(got), up.Overflowed, c.fit)
		}
	}
}

func TestJitterKeepsOrder(t *testing.T) {
	got, _ := run(t, 1, netem.Link{Delay: 20 * ms, Jitter: 10 * ms}, 1000, 100, 3*ms)
	var delays []time.Duration
	for _, a := range got {
		delays = append(delays, a.after-time.Duration(a.number)*3*ms)
	}
	lo, hi := slices.Min(delays), slices.Max(delays)
	if len(got) != 1000 || !inOrder(got) || lo < 20*ms || lo > 22*ms || hi < 28*ms || hi > 30*ms {
		t.Errorf("%d arrived, in order %t, after %v to %v", len(got), inOrder(got), lo, hi)
	}
}

func TestProbabilities(t *testing.T) {
	const count = 10000
	near := func(what string, seen int, counted uint64, p float64) {
		if math.Abs(float64(seen)/count-p) > 0.015 || math.Abs(float64(counted)-float64(seen)) > count/200 {
			t.Errorf("%s: saw %d and counted %d of %d, want a share of %v", what, seen, counted, count, p)
		}
	}
	got, up := run(t, 1, netem.Link{Loss: 0.1}, count, 100, ms)
	near("loss", count-len(got), up.Lost, 0.1)

	got, up = run(t, 1, netem.Link{Duplicate: 0.2}, count, 100, ms)
	near("duplication", len(got)-count, up.Duplicated, 0.2)

	got, up = run(t, 1, netem.Link{Delay: 200 * ms, Reorder: 0.05}, count, 100, ms)
	late, highest := 0, 0
	for _, a := range got {
		if highest = max(highest, a.number); a.number < highest {
			late++
		}
	}
	near("reordering", late, up.Reordered, 0.05)
	if len(got) != count {
		t.Errorf("reordering lost %d packets", count-len(got))
	}
}

func TestSeedDecidesEverything(t *testing.T) {
	link := netem.Link{Delay: 10 * ms, Jitter: ms, Loss: 0.1, Reorder: 0.1, Duplicate: 0.1}
	first, _ := run(t, 7, link, 500, 100, ms)
	again, _ := run(t, 7, link, 500, 100, ms)
	other, _ := run(t, 8, link, 500, 100, ms)
	if !slices.Equal(first, again) || slices.Equal(first, other) {
		t.Errorf("same seed, same run: %t; other seed, same run: %t", slices.Equal(first, again), slices.Equal(first, other))
	}
}

func TestMTUCountsHeaders(t *testing.T) {
	for _, c := range []struct {
		newPath      func(uint64, netem.Link) *netem.Path
		mtu, payload int
	}{{netem.NewPath, 0, 1472}, {netem.NewPath, 1280, 1252}, {netem.NewPath6, 1280, 1232}, {netem.NewPath, 9000, 8972}} {
		synctest.Test(t, func(t *testing.T) {
			p := c.newPath(1, netem.Link{MTU: c.mtu})
			defer p.Close()
			write(t, p.Client(), p.Server(), 0, c.payload+1)
			write(t, p.Client(), p.Server(), 1, c.payload)
			if got := collect(p.Server()); len(got) != 1 || got[0].number != 1 || p.Stats().Up.TooLarge != 1 {
				t.Errorf("MTU %d: got %v, want only the packet of %d bytes", c.mtu, got, c.payload)
			}
		})
	}
}

func TestDropMayChangeTheLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := netem.NewPath(1, netem.Link{})
		defer p.Close()
		p.SetUp(netem.Link{Drop: func(payload []byte) bool {
			if payload[3] == 2 {
				p.SetUp(netem.Link{})
			}
			return payload[3]%2 == 0
		}})
		for i := range 5 {
			write(t, p.Client(), p.Server(), i, 4)
		}
		if got, want := collect(p.Server()), []arrival{{1, 0}, {3, 0}, {4, 0}}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}

func TestBlackoutOfOneDirection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := netem.NewPath(1, netem.Link{Delay: ms})
		defer p.Close()
		write(t, p.Server(), p.Client(), 0, 4)
		p.SetDown(netem.Link{Blackout: true})
		write(t, p.Server(), p.Client(), 1, 4)
		write(t, p.Client(), p.Server(), 2, 4)
		if got := collect(p.Client()); len(got) != 1 || got[0].number != 0 || p.Stats().Down.BlackedOut != 1 {
			t.Errorf("client got %v, want only the packet that was on its way", got)
		}
		if got := collect(p.Server()); len(got) != 1 {
			t.Errorf("server got %v, want one packet", got)
		}
	})
}

func TestEndpointsShareTheBottleneck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := netem.NewPath(1, netem.Link{Rate: 8e6})
		defer p.Close()
		client, server := p.NewClient(), p.NewServer()
		write(t, p.Client(), p.Server(), 0, 1000-headers4)
		write(t, client, server, 1, 1000-headers4)
		if got, want := collect(server), []arrival{{1, 2 * ms}}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}

// A reader that wakes once a millisecond stands for a coarse timer.
func TestLateReaderGetsTheFullRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := netem.NewPath(1, netem.Link{Rate: 1e9, Queue: 2e6})
		defer p.Close()
		for i := range 1000 {
			write(t, p.Client(), p.Server(), i, 1250-headers4)
		}
		for range 10 {
			time.Sleep(ms)
			start := time.Now()
			for range 100 {
				if _, _, err := p.Server().ReadFrom(nil); err != nil || time.Since(start) > 0 {
					t.Fatalf("a millisecond's packets were not all there: waited %v, error %v", time.Since(start), err)
				}
			}
		}
	})
}

func BenchmarkPacket(b *testing.B) {
	p := netem.NewPath(1, netem.Link{})
	defer p.Close()
	buf := make([]byte, 1400)
	b.SetBytes(int64(len(buf)))
	b.ReportAllocs()
	for b.Loop() {
		_, _ = p.Client().WriteTo(buf, p.Server().LocalAddr())
		if _, _, err := p.Server().ReadFrom(buf); err != nil {
			b.Fatal(err)
		}
	}
}
