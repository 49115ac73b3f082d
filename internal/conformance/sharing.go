package conformance

import (
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
)

// narrow is slow enough for a large message to take many round trips.
var narrow = netem.Link{Delay: 25 * ms, Rate: 5e6}

func sharing(s suite) {
	for _, sizes := range [][2]int{{kib, kib}, {16 * kib, 16 * kib}, {500, 16 * kib}} {
		s.run(fmt.Sprintf("priorities 1024 and 256 share 4:1/%d B and %d B", sizes[0], sizes[1]), func(e *env) {
			e.connect(narrow, channel.Limits{})
			high, highFar := e.pair(channel.Config{Unordered: s.OrderedWindow, Priority: channel.PriorityExtraHigh})
			low, lowFar := e.pair(channel.Config{Unordered: s.OrderedWindow})
			e.expectShare(e.saturate(high, highFar, sizes[0]), e.saturate(low, lowFar, sizes[1]), 4)
		})
	}
	s.run("SetPriority changes the shares", func(e *env) {
		e.connect(narrow, channel.Limits{})
		a, aFar := e.pair(channel.Config{Unordered: s.OrderedWindow})
		b, bFar := e.pair(channel.Config{Unordered: s.OrderedWindow})
		first, second := e.saturate(a, aFar, 4*kib), e.saturate(b, bFar, 4*kib)
		e.expectShare(first, second, 1)
		b.SetPriority(channel.PriorityBelowNormal)
		e.expectShare(first, second, 2)
	})
	s.runIf(s.can.Interleaving, "a huge message delays no other channel", func(e *env) { pingBesideBulk(e, 8*mib, 0) })
}

func (e *env) expectShare(a, b *atomic.Int64, want float64) {
	const span = 4 * time.Second
	e.settle()
	a.Store(0)
	b.Store(0)
	e.sleep(span)
	x, y := float64(a.Load()), float64(b.Load())
	e.check(math.Abs(x/y/want-1) <= 0.15, "shares are %.2f:1, want %v:1", x/y, want)
	used := (x + y) * 8 / span.Seconds() / float64(narrow.Rate)
	e.check(used > 0.7, "the channels use %.0f%% of the path", 100*used)
}

// pingBesideBulk holds the ping to 2.5 round trips, of which a full queue is one.
func pingBesideBulk(e *env, size, backlog int) {
	e.connect(narrow, channel.Limits{ChannelSendBuffer: backlog})
	link := narrow
	link.Queue = int(narrow.Rate / 8 / 20) // one round trip
	e.path.Set(link)
	bulk, bulkFar := e.pair(channel.Config{})
	ping, pong := e.pair(channel.Config{})
	e.saturate(bulk, bulkFar, size)
	e.sleep(2 * time.Second)
	before := e.path.Stats().Up.Bytes
	// The full queue drops a ping now and then, and by chance several among a few. So a
	// short run is judged by a lower percentile.
	times, percentile := make([]time.Duration, e.scaled(300, 40)), e.scaled(95, 80)
	for i := range times {
		start := time.Now()
		e.send(ping, i, 8)
		e.expect(pong, i)
		e.send(pong, i, 8)
		e.expect(ping, i)
		times[i] = time.Since(start)
		e.sleep(17 * ms)
	}
	slices.Sort(times)
	limit := 5 * narrow.Delay
	if !e.can.Interleaving {
		limit += time.Duration(size) * 10 * time.Second / time.Duration(narrow.Rate) // with headers
	}
	took := times[len(times)*percentile/100-1]
	e.check(took <= limit, "p%d of the ping is %v, want at most %v: %v", percentile, took, limit, times)
	e.check(e.path.Stats().Up.Bytes-before > mib, "the bulk channel was not busy")
}
