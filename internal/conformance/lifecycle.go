package conformance

import (
	"fmt"
	"math"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
)

// lifecycleScenarios are the scenarios about opening and closing.
func lifecycleScenarios(s suite) {
	s.runEach("each channel type opened from each side", s.types(reliable,
		channel.Lifetime(0), channel.Lifetime(1500*ms), channel.Retransmits(0), channel.Retransmits(7)), optionsArrive)
	s.runEach("send right after Open/accepted 200 ms later", s.types(reliable, channel.Lifetime(100*ms)), acceptedLate)
	s.runEach("send right after Open/the Open is lost", s.types(reliable, channel.Lifetime(10*time.Second), channel.Retransmits(0)), openIsLost)
	for id := range uint64(4) {
		for late, role := range []string{"client", "server"} {
			s.runIf(!s.NoNegotiated && !s.reserved(id), fmt.Sprintf("a negotiated channel is created 500 ms later/ID %d at the %s", id, role),
				func(e *env) { negotiatedLate(e, id, late) })
		}
	}
	s.runIf(!s.NoNegotiated, "a negotiated channel is created 500 ms later/early data is bounded", earlyDataIsBounded)
	s.run("10 MiB and Close at 2 percent loss/one side", func(e *env) { sendAndClose(e, false) })
	s.runIf(s.can.Receipts, "10 MiB and Close at 2 percent loss/both sides", func(e *env) { sendAndClose(e, true) })
	s.runIf(s.can.Receipts, "10 MiB and Close at 2 percent loss/Conn.Shutdown with a slow reader", shutdownWithSlowReader)
	s.run("open send and close 70000 times", churn)
	s.run("300 channels close at once under reordering", massClose)
	s.run("1000 times the receiver closes a channel with 1 MiB queued", receiverCloses)
	for _, c := range []struct {
		name  string
		end   func(*env)
		limit time.Duration
	}{
		{"the peer vanishes", func(e *env) { e.path.Set(blackout) }, maxSilence},
		{"the peer closes", func(e *env) { e.ok(e.server.Close()) }, time.Second},
		{"we close", func(e *env) { e.ok(e.client.Close()) }, time.Second},
	} {
		s.run("Receive and Send are blocked/"+c.name, func(e *env) { blockedCallsEnd(e, c.end, c.limit) })
	}
}

func (s suite) reserved(id uint64) bool { return s.ReservedID != nil && s.ReservedID(id) }

func optionsArrive(e *env, cfg channel.Config) {
	e.connect(clean, channel.Limits{})
	cfg.Protocol = "protocol"
	for _, priority := range []channel.Priority{0, 1, channel.PriorityHigh, math.MaxUint16} {
		cfg.Priority = priority
		want := cfg
		if priority == 0 {
			want.Priority = channel.PriorityNormal
		}
		for _, ends := range [][2]channel.Conn{{e.client, e.server}, {e.server, e.client}} {
			a, b := e.open(ends[0], cfg), e.accept(ends[1])
			e.check(a.Config() == want && b.Config() == want, "opener has %+v and acceptor %+v, want %+v", a.Config(), b.Config(), want)
			e.check(a.ID() == b.ID() || e.Bridged, "ID %d became %d", a.ID(), b.ID())
			e.works(b, a)
		}
	}
}

func acceptedLate(e *env, cfg channel.Config) {
	e.connect(clean, channel.Limits{})
	start := time.Now()
	e.send(e.open(e.client, cfg), 0, 100)
	e.check(time.Since(start) == 0, "Open and Send took %v", time.Since(start))
	e.sleep(200 * ms)
	e.expect(e.accept(e.server), 0)
}

func openIsLost(e *env, cfg channel.Config) {
	e.connect(clean, channel.Limits{})
	e.path.SetUp(blackout)
	near := e.open(e.client, cfg)
	e.sleep(2 * ms)
	e.path.SetUp(clean)
	e.check(e.path.Stats().Up.BlackedOut > 0, "no Open was sent")
	e.send(near, 0, 100)
	e.expect(e.accept(e.server), 0)
}

func negotiatedLate(e *env, id uint64, lateSide int) {
	e.connect(clean, channel.Limits{})
	cfg := channel.Config{Negotiated: true, ID: id}
	early := e.open(e.conn(1-lateSide), cfg)
	e.sendAll(early, 10, 3000)
	e.sleep(500 * ms)
	late := e.open(e.conn(lateSide), cfg)
	e.check(early.ID() == id && late.ID() == id, "ID %d became %d and %d", id, early.ID(), late.ID())
	e.expectAll(late, 10)
	e.works(early, late)
	_, err := e.conn(1-lateSide).OpenChannel(e.within(time.Second), cfg)
	e.check(err != nil, "ID %d was opened twice", id)

	// Announced channels keep clear of the IDs in use, and only they are accepted.
	for range 4 {
		for _, ends := range [][2]channel.Conn{{e.client, e.server}, {e.server, e.client}} {
			a, b := e.open(ends[0], channel.Config{}), e.accept(ends[1])
			e.check(a.ID() == b.ID() && a.ID() != id, "opened ID %d and accepted %d", a.ID(), b.ID())
		}
	}
}

func earlyDataIsBounded(e *env) {
	const size = 4 * kib
	e.connect(clean, small)
	cfg := channel.Config{Negotiated: true, ID: 1}
	count := e.fill(e.open(e.client, cfg), size, e.capacity())
	held := e.server.Stats().UnreadBytes
	e.check(held <= small.ReceiveBuffer*3/2, "%d bytes of early data are held", held)
	e.expectAll(e.open(e.server, cfg), count)
}

func sendAndClose(e *env, both bool) {
	const size = 64 * kib
	count := e.scaled(10*mib, 2*mib) / size
	e.connect(clean, channel.Limits{ChannelSendBuffer: 11 * mib})
	near, far := e.pair(channel.Config{})
	e.path.Set(lossy(0.02))
	e.sendAll(near, count, size)
	if both {
		e.sendAll(far, count, size)
		e.ok(far.Close())
	}
	e.ok(near.Close())
	e.expectAll(far, count)
	e.expectEOF(far)
	if both {
		e.expectAll(near, count)
	}
	e.expectEOF(near)
	e.expectChannels(0)
}

func shutdownWithSlowReader(e *env) {
	const size = 64 * kib
	count := e.scaled(10*mib, 2*mib) / size
	e.connect(clean, channel.Limits{ChannelSendBuffer: 11 * mib, ReceiveBuffer: 512 * kib})
	near, far := e.pair(channel.Config{})
	e.path.Set(lossy(0.02))
	e.sendAll(near, count, size)
	shutdown := e.spawn(func() { e.ok(e.client.Shutdown(e.ctx)) })
	for i := range count {
		e.sleep(500 * ms)
		e.expect(far, i)
	}
	e.expectEOF(far)
	e.await(shutdown, e.server.Context().Done())
}

func churn(e *env) {
	count := e.scaled(70_000, 5000)
	e.connect(fast, channel.Limits{})
	e.spawn(func() {
		for i := range count {
			ch := e.open(e.client, channel.Config{})
			e.check(ch.ID() < math.MaxUint16 || e.transport != channel.SCTP, "ID %d is no SCTP stream", ch.ID())
			e.send(ch, i, 20)
			e.ok(ch.Close())
		}
	})
	seen := make([]bool, count)
	for range count {
		ch := e.accept(e.server)
		n := e.receive(ch)
		e.check(!seen[n], "message %d arrived twice", n)
		seen[n] = true
		e.expectEOF(ch)
	}
	e.expectChannels(0)
}

func massClose(e *env) {
	const count, bystanders = 300, 200
	e.connect(clean, channel.Limits{})
	near, far := e.pairs(count-1, channel.Config{})
	other, otherFar := e.pair(channel.Config{})
	var abandoned, abandonedFar channel.DataChannel
	if e.can.Lifetime {
		abandoned, abandonedFar = e.pair(channel.Config{Reliability: channel.Lifetime(20 * ms)})
		e.path.SetUp(blackout)
		e.sendPaced(abandoned, 0, 1, 3000, 100*ms)
	} else {
		abandoned, abandonedFar = e.pair(channel.Config{})
		e.write(e.writer(abandoned), patterned(0, 3000))
	}
	e.path.Set(netem.Link{Delay: 10 * ms, Reorder: 0.3})
	e.spawn(func() { e.sendPaced(other, 0, bystanders, 100, 5*ms) })
	e.ok(abandoned.Close())
	for i, ch := range near {
		e.send(ch, i, 500)
		e.ok(ch.Close())
		if i%3 == 0 && e.can.Receipts {
			e.ok(far[i].Close())
		}
	}
	e.expectAll(otherFar, bystanders)
	e.expectEOF(abandonedFar)
	e.expectEOF(abandoned)
	for i := range near {
		e.expect(far[i], i)
		e.expectEOF(far[i])
		e.expectEOF(near[i])
	}
	e.expectChannels(1)
}

func receiverCloses(e *env) {
	rounds := e.scaled(1000, 12)
	e.connect(fast, channel.Limits{})
	data := numbered(0, 64*kib)
	var warm int
	for round := range rounds {
		near, far := e.open(e.client, channel.Config{}), e.accept(e.server)
		for range mib / len(data) {
			e.ok(near.Send(e.ctx, data))
		}
		// The queue is at the sender in one round and at the receiver in the next.
		if round%2 == 1 {
			e.settle()
		}
		e.ok(far.Close())
		e.expectEOF(near)
		if round == 3 {
			e.expectChannels(0)
			warm = liveHeap()
		}
	}
	e.expectChannels(0)
	grown := liveHeap() - warm
	e.check(grown < 2*mib && e.server.Stats().UnreadBytes == 0, "the heap has grown by %d bytes; receiver: %+v", grown, e.server.Stats())
}

func blockedCallsEnd(e *env, end func(*env), limit time.Duration) {
	e.connect(clean, small)
	near, _ := e.pair(channel.Config{})
	e.fill(near, 4*kib, e.capacity())
	calls := []task{
		e.spawn(func() {
			var err error
			for err == nil { // a peer that closes may free some room first
				err = near.Send(e.ctx, numbered(0, 4*kib))
			}
			e.expectGone(err)
		}),
		e.spawn(func() { _, err := near.Receive(e.ctx); e.expectGone(err) }),
		e.spawn(func() { _, _, err := near.NextReader(e.ctx); e.expectGone(err) }),
		e.spawn(func() { _, err := e.client.AcceptChannel(e.ctx); e.expectGone(err) }),
		e.server.Context().Done(),
	}
	e.settle()
	for i, call := range calls {
		e.check(!finished(call), "call %d is not blocked", i)
	}
	end(e)
	e.sleep(limit)
	if e.Bridged {
		e.check(finished(calls[0]), "Send is still blocked after %v", limit)
		e.sleep(30 * time.Second) // it first tries to pass on what it holds
	}
	for i, call := range calls {
		e.check(finished(call), "call %d is still blocked after %v", i, limit)
	}
}
