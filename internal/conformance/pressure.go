package conformance

import (
	"time"

	"github.com/datachannel/datachannel/channel"
)

func backPressure(s suite) {
	s.runEach("an unread reliable channel pushes back", s.types(reliable), pushesBack)
	s.run("an unread channel spares the others until the buffer is full", sparesOthers)
	s.run("a full buffer pushes back on other channels", pushesBackOnOthers)
	s.run("the awaited message is admitted beyond the buffer", awaitedIsAdmitted)
	s.run("interleaved large messages do not deadlock", interleavedLarge)
	s.runEach("an unread partially reliable channel drops its oldest",
		s.types(channel.Lifetime(time.Minute), channel.Retransmits(5)), dropsOldest)
}

func pushesBack(e *env, cfg channel.Config) {
	const size = 4 * kib
	e.connect(clean, small)
	near, far := e.pair(cfg)
	count := e.fill(near, size, e.capacity())
	e.check(count*size >= small.ReceiveBuffer, "Send blocked after only %d bytes", count*size)
	e.sleep(2 * time.Minute) // longer than any timeout
	e.ok(near.Close())
	arrived := e.sink(far)
	e.await(arrived.done)
	e.check(arrived.count() == count, "%d of %d messages arrived", arrived.count(), count)
}

func sparesOthers(e *env) {
	e.connect(clean, small)
	unread, unreadFar := e.pair(channel.Config{})
	near, far := e.pair(channel.Config{})
	e.sendAll(unread, 32, 4*kib)
	e.spawn(func() { e.sendAll(near, 256, 4*kib) })
	e.expectAll(far, 256)
	e.expectAll(unreadFar, 32)
}

func pushesBackOnOthers(e *env) {
	e.connect(clean, small)
	a, aFar := e.pair(channel.Config{})
	b, bFar := e.pair(channel.Config{})
	first, second := e.fill(a, 4*kib, e.capacity()), e.fill(b, 4*kib, e.capacity())
	got := int(bFar.Stats().BytesReceived)
	e.check(got < small.ReceiveBuffer/2, "a full buffer let in %d bytes of a second channel", got)
	e.await(e.spawn(func() { e.expectAll(aFar, first) }), e.spawn(func() { e.expectAll(bFar, second) }))
}

func awaitedIsAdmitted(e *env) {
	e.connect(clean, small)
	unread, unreadFar := e.pair(channel.Config{})
	near, far := e.pair(channel.Config{})
	count := small.ReceiveBuffer / (4 * kib)
	e.sendAll(unread, count, 4*kib)
	e.settle()
	for i, size := range []int{100, 4 * small.ReceiveBuffer, 100} {
		e.send(near, i, size)
		e.settle()
		e.expect(far, i)
	}
	e.expectAll(unreadFar, count)
}

// interleavedLarge fills the buffer with the beginnings of several messages.
func interleavedLarge(e *env) {
	e.connect(clean, small)
	near, far := e.pairs(6, channel.Config{})
	var readers []task
	for i := range near {
		e.spawn(func() { e.sendAll(near[i], 2, small.ReceiveBuffer) })
	}
	e.settle()
	for i := range far {
		readers = append(readers, e.spawn(func() { e.expectAll(far[i], 2) }))
	}
	e.await(readers...)
}

func dropsOldest(e *env, cfg channel.Config) {
	const count, size = 500, 4 * kib
	e.connect(clean, small)
	near, far := e.pair(cfg)
	other, otherFar := e.pair(channel.Config{})
	for i := range count {
		e.ok(near.Send(e.within(time.Second), numbered(i, size)))
		e.sleep(2 * ms)
	}
	e.settle()
	e.spawn(func() { e.sendAll(other, 100, kib) })
	e.expectAll(otherFar, 100)
	unread := e.server.Stats().UnreadBytes
	e.check(unread <= small.ReceiveBuffer+2*size, "%d bytes are held", unread)

	e.ok(near.Close())
	e.settle()
	arrived := e.sink(far)
	e.await(arrived.done)
	got, dropped := arrived.got(), int(far.Stats().MessagesDropped)
	e.check(len(got) > 10 && len(got)+dropped == count, "%d kept and %d dropped of %d", len(got), dropped, count)
	for _, n := range got {
		e.check(n >= dropped, "message %d was kept though %d were dropped", n, dropped)
	}
}
