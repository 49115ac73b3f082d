package conformance

import (
	"bytes"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/internal/racebuild"
)

func scenarios(s suite) {
	s.runEach("Retransmits(0) at each size from 1100 to 1500 B", s.types(channel.Retransmits(0)), aroundOnePacket)
	if s.variant && racebuild.Enabled {
		return // the rest take minutes, and the transport's main subject runs them
	}
	partialScenarios(s)
	lifecycleScenarios(s)
	s.run("the sender overruns a paused reader by a few bytes more each round", overrun)
	s.run("20 spells of loss and delay and a 10 s blackout", spells)
	s.run("200000 ordered messages with loss and reordering", manyOrdered)
	s.run("the path drops packets over 1280 B/IPv4", func(e *env) { lowMTU(e, netem.NewPath) })
	s.run("the path drops packets over 1280 B/IPv6", func(e *env) { lowMTU(e, netem.NewPath6) })
	s.runIf(s.transport == channel.SCTP, "the path drops packets over 1280 B/midway", mtuFalls)
	s.runEach("sizes and kinds at the boundaries", s.types(reliable), boundaries)
	for _, backlog := range []int{256 * kib, 8 * mib} {
		s.run(fmt.Sprintf("an 8 B ping beside 256 KiB messages/backlog of %d KiB", backlog/kib),
			func(e *env) { pingBesideBulk(e, 256*kib, backlog) })
	}
	s.run("a million 100 B messages to a slow reader", slowReader)
}

func overrun(e *env) {
	const buffer = 64 * kib
	e.connect(clean, channel.Limits{ReceiveBuffer: buffer})
	near, far := e.pair(channel.Config{})
	for round := range e.scaled(90, 30) {
		count := []int{1, 4, 64}[round%3]
		e.sendAll(near, count-1, buffer/count)
		e.send(near, count-1, buffer/count+3*round)
		e.sleep(time.Duration(1+round%5) * time.Second)
		e.expectAll(far, count)
	}
}

func spells(e *env) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{})
	var sent, received atomic.Int64
	e.spawn(func() {
		for i := 0; ; i++ {
			sent.Add(1)
			e.sendPaced(near, i, 1, 300, 25*ms)
		}
	})
	e.spawn(func() {
		for i := 0; ; i++ {
			e.expect(far, i)
			received.Add(1)
		}
	})
	spell := func(link netem.Link, length time.Duration) {
		e.path.Set(link)
		e.sleep(length)
		e.path.Set(clean)
		limit := 3 * time.Second
		if e.transport == channel.QDC {
			limit += length // probes back off by doubling, so the next is at most this far off
		}
		if e.OrderedWindow {
			limit += 10 * time.Second // the window opens after four probe timeouts, which the spell has stretched
		}
		due := sent.Load()
		e.eventually(limit, "the flow has caught up", func() bool { return received.Load() >= due })
		e.settle()
	}
	for range 20 {
		spell(netem.Link{Delay: 200 * ms, Rate: clean.Rate, Loss: 0.3}, 2*time.Second)
	}
	spell(blackout, 10*time.Second)
}

func manyOrdered(e *env) {
	count := e.scaled(200_000, 10_000)
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{})
	e.path.Set(netem.Link{Delay: 5 * ms, Loss: 0.01, Reorder: 0.02})
	e.spawn(func() {
		e.sendAll(near, count, 32)
		e.ok(near.Close())
	})
	e.expectAll(far, count)
	e.expectEOF(far)
}

func with1280(link netem.Link) netem.Link {
	link.MTU = 1280
	return link
}

func (e *env) smallLargeSmall(near, far channel.DataChannel) {
	for i, size := range []int{100, 64 * kib, 100} {
		e.send(near, i, size)
		e.send(far, i, size)
	}
	e.expectAll(far, 3)
	e.expectAll(near, 3)
}

func lowMTU(e *env, newPath func(uint64, netem.Link) *netem.Path) {
	e.connectOn(newPath(e.seed, with1280(clean)), channel.Limits{})
	e.smallLargeSmall(e.pair(channel.Config{}))
}

func mtuFalls(e *env) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{})
	e.eventually(10*time.Second, "packets have grown past 1,280 bytes", func() bool {
		e.smallLargeSmall(near, far)
		return e.client.Stats().PacketSize > 1280
	})
	e.path.Set(with1280(clean))
	e.smallLargeSmall(near, far)
}

func boundaries(e *env, cfg channel.Config) {
	limits, limit := channel.Limits{}, 16*mib
	if e.Light {
		limits.MaxMessageSize, limit = mib, mib
	}
	e.connect(fast, limits)
	near, far := e.pair(cfg)
	cross := func(data, text []byte) {
		e.ok(near.Send(e.ctx, data))
		e.expectExactly(far, channel.Binary, data)
		e.ok(far.SendText(e.ctx, string(text)))
		e.expectExactly(near, channel.Text, text)
	}
	for _, size := range []int{0, 1, 65535, 65536, 262144, limit} {
		cross(patterned(1, size), bytes.Repeat([]byte{'t'}, size))
	}
	tooLarge := as[*channel.SizeError](e, near.Send(e.ctx, make([]byte, limit+1)))
	e.check(tooLarge.Size == int64(limit+1) && tooLarge.Limit == int64(limit), "Send: %v", tooLarge)
	cross([]byte{0}, []byte{0})
}

func slowReader(e *env) {
	const size = 100
	count := e.scaled(1_000_000, 50_000)
	e.connect(fast, small)
	near, far := e.pair(channel.Config{})
	var sent atomic.Int64
	e.spawn(func() {
		for i := range count {
			e.send(near, i, size)
			sent.Add(1)
		}
	})
	var warm int
	for i := range count {
		if i%(count/10) == 0 {
			e.settle()
			ahead := (int(sent.Load()) - i) * size
			e.check(ahead <= e.capacity(), "Send is %d bytes ahead of the reader", ahead)
			if heap := liveHeap(); i <= count/10 {
				warm = heap
			} else {
				e.check(heap-warm < 2*mib, "by message %d the heap has grown by %d bytes", i, heap-warm)
			}
		}
		if i%1000 == 0 {
			e.sleep(50 * ms)
		}
		e.expect(far, i)
	}
}
