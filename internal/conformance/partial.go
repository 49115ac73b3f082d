package conformance

import (
	"fmt"
	"slices"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
)

// partialScenarios are the scenarios about partial reliability.
func partialScenarios(s suite) {
	timed, once := s.types(channel.Lifetime(100*ms)), s.types(channel.Retransmits(0))
	// A lifetime shorter than the round trip rules out retransmission too.
	unordered := slices.DeleteFunc(slices.Concat(timed, once), func(c channel.Config) bool { return !c.Unordered })
	s.runEach("2500 B every 20 ms at 6 percent loss for 60 s", unordered, keepsArriving)
	for _, percent := range []int{4, 10} {
		s.runEach(fmt.Sprintf("32 KiB partially reliable messages at %d percent loss", percent), slices.Concat(timed, once),
			func(e *env, cfg channel.Config) { fragmentsAreFreed(e, cfg, float64(percent)/100) })
	}
	s.runEach("500 messages queue during a 2 s stall", timed, expireInQueue)
	s.runEach("a message's only packet and its retransmissions are lost", timed,
		func(e *env, cfg channel.Config) { lostInOutage(e, cfg, 101*ms) })
	s.runEach("lifetime 0 during an outage", s.types(channel.Lifetime(0)),
		func(e *env, cfg channel.Config) { lostInOutage(e, cfg, time.Second) })
	s.runEach("no retransmission at 500 messages a second on a clean path", once, nothingAbandoned)
	s.runEach("lifetime 50 ms with an RTT of 40 to 60 ms", s.types(channel.Lifetime(50*ms)), lifetimeNearRTT)
	s.runIf(s.can.Lifetime, "message 5 expires with no byte received", gapIsSkipped)
}

func keepsArriving(e *env, cfg channel.Config) {
	link := netem.Link{Delay: 100 * ms}
	e.connect(link, channel.Limits{})
	near, far := e.pair(cfg)
	link.Loss = 0.06
	e.path.Set(link)
	arrived := e.sink(far)
	e.spawn(func() { e.sendPaced(near, 0, 3000, 2500, 20*ms) })
	for second := 0; second < 60; second += 5 {
		before := arrived.count()
		e.sleep(5 * time.Second)
		e.check(arrived.count() >= before+5, "%d messages arrived in the 5 s from second %d", arrived.count()-before, second)
	}
}

func fragmentsAreFreed(e *env, cfg channel.Config, loss float64) {
	const size = 32 * kib
	buffer := e.scaled(256*kib, 64*kib)
	count := 20 * buffer / size
	link := netem.Link{Delay: 40 * ms} // too long for most repairs
	e.connect(link, channel.Limits{ReceiveBuffer: buffer})
	near, far := e.pair(cfg)
	arrived := e.sink(far)
	e.path.Set(netem.Link{Delay: link.Delay, Loss: loss})
	e.sendPaced(near, 0, count, size, 200*ms)
	e.path.Set(link)
	e.eventually(time.Minute, "the send buffer is empty", func() bool { return near.Stats().BufferedBytes == 0 })
	e.sleep(10 * time.Second)
	e.check(arrived.count() < count, "no message was abandoned")
	e.check(e.server.Stats().UnreadBytes == 0, "%d bytes remain at the receiver", e.server.Stats().UnreadBytes)
	e.expectFresh(near, arrived, count)

	// The whole buffer is there for a reliable channel.
	other, otherFar := e.pair(channel.Config{})
	e.sendAll(other, 3, buffer/4)
	e.eventually(5*time.Second, "unread messages have room", func() bool { return otherFar.Stats().MessagesReceived == 3 })
}

// expectFresh checks that all of some new messages arrive, and no other.
func (e *env) expectFresh(near channel.DataChannel, arrived *sink, first int) {
	const count = 20
	before := arrived.count()
	e.sendPaced(near, first, count, 1000, 50*ms)
	e.settle()
	got := arrived.got()[before:]
	e.check(len(got) == count && slices.Min(got) == first, "sent %d messages from %d on, got %v", count, first, got)
}

func expireInQueue(e *env, cfg channel.Config) {
	const count, size = 500, 1000
	e.connect(clean, channel.Limits{})
	near, far := e.pair(cfg)
	arrived := e.sink(far)
	before := e.path.Stats().Up.Bytes
	e.path.Set(blackout)
	e.sendPaced(near, 0, count, size, 3*ms)
	e.sleep(500 * ms)
	stats := near.Stats()
	e.check(stats.BufferedBytes == 0 && stats.MessagesExpired > count/2, "at the end of the stall: %+v", stats)
	stalled := e.path.Stats().Up.Bytes
	e.path.Set(clean)
	e.sleep(4 * time.Second)
	sent := e.path.Stats().Up.Bytes - before
	e.check(arrived.count() == 0 && sent < count*size/4, "%d bytes were sent, and expired messages %v arrived", sent, arrived.got())
	// Probes and the news of what was given up take this much at most.
	after := e.path.Stats().Up.Bytes - stalled
	e.check(after < 10*size, "%d bytes were sent after every message had expired", after)
	e.expectFresh(near, arrived, count)
}

func lostInOutage(e *env, cfg channel.Config, outage time.Duration) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(cfg)
	e.works(near, far)
	e.settle()
	e.path.SetUp(blackout)
	e.sendPaced(near, 0, 1, 200, outage)
	e.path.SetUp(clean)
	e.send(near, 1, 200)
	e.expect(far, 1)
	e.expectSilence(far)
}

func nothingAbandoned(e *env, cfg channel.Config) {
	const count = 1000
	e.connect(clean, channel.Limits{})
	near, far := e.pair(cfg)
	arrived := e.sink(far)
	e.sendPaced(near, 0, count, 200, 2*ms)
	e.settle()
	e.check(arrived.count() == count && near.Stats().MessagesExpired == 0, "%d arrived; sender: %+v", arrived.count(), near.Stats())
}

func lifetimeNearRTT(e *env, cfg channel.Config) {
	const count = 200
	link := netem.Link{Delay: 20 * ms, Jitter: 10 * ms}
	e.connect(link, channel.Limits{})
	near, far := e.pair(cfg)
	link.Loss = 0.05
	e.path.Set(link)
	arrived := e.sink(far)
	e.sendPaced(near, 0, count, 5*kib, 100*ms)
	e.ok(near.Close())
	e.await(arrived.done)
	e.check(arrived.count() > count/3 && arrived.count() < count, "%d of %d arrived, want most but not all", arrived.count(), count)
}

// gapIsSkipped drops every packet that is large enough to hold message 5.
func gapIsSkipped(e *env) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{Reliability: channel.Lifetime(100 * ms)})
	e.sendPaced(near, 0, 5, 20, 50*ms)
	link := clean
	link.Drop = func(payload []byte) bool { return len(payload) > 800 }
	e.path.SetUp(link)
	e.sendPaced(near, 5, 1, 800, 10*ms)
	e.sendPaced(near, 6, 2, 20, 46*ms)
	e.path.SetUp(clean)
	start := time.Now()
	e.sendPaced(near, 8, 2, 20, 10*ms)
	for _, n := range []int{0, 1, 2, 3, 4, 6, 7, 8, 9} {
		e.expect(far, n)
	}
	e.check(time.Since(start) < time.Second, "the gap held later messages up for %v", time.Since(start))
}

func aroundOnePacket(e *env, cfg channel.Config) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(cfg)
	for size := 1100; size <= 1500; size++ {
		e.send(near, size, size)
		m, err := far.Receive(e.within(time.Second))
		e.check(err == nil && e.number(m.Data) == size, "size %d: got %d bytes, error %v", size, len(m.Data), err)
	}
}
