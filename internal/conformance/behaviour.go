package conformance

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
)

func behaviour(s suite) {
	s.run("concurrent use", concurrentUse)
	s.run("an expired context fails that call alone", contextExpiry)
	s.run("Send copies and the receiver owns its data", ownership)
	s.run("a cancelled Send sends all or nothing", cancelledSend)
	s.runEach("whole and once", s.types(reliable, channel.Lifetime(80*ms), channel.Retransmits(1)), wholeAndOnce)
	s.run("an unordered message overtakes a lost one", overtaking)
	s.runEach("a clean idle path loses nothing",
		s.types(channel.Lifetime(0), channel.Lifetime(ms), channel.Retransmits(0)), cleanPathLosesNothing)
	s.run("nothing is downgraded silently", noDowngrade)
	s.run("IDs follow the role", idsFollowRole)
	s.run("statistics", statistics)
	sharing(s)
	backPressure(s)
	closing(s)
}

func concurrentUse(e *env) {
	const workers, each = 6, 100
	e.connect(clean, small)
	near, far := e.pair(channel.Config{})
	var tasks []task
	var seen [workers * each]atomic.Bool
	for w := range workers {
		tasks = append(tasks, e.spawn(func() {
			for i := range each {
				if data := numbered(w*each+i, 100+w*w*200); w%2 == 0 {
					e.ok(near.Send(e.ctx, data))
				} else {
					e.stream(near, data)
				}
				near.SetPriority(channel.Priority(1 + i))
				_, _, _, _ = near.Stats(), near.Config(), e.client.Stats(), e.client.Info()
			}
		}), e.spawn(func() {
			for range each {
				var n int
				if w%2 == 0 {
					n = e.receive(far)
				} else {
					n = e.number(e.readWhole(far))
				}
				e.check(!seen[n].Swap(true), "message %d arrived twice", n)
			}
		}), e.spawn(func() {
			ch := e.open(e.server, channel.Config{})
			e.send(ch, 0, 100)
			e.ok(ch.Close())
			ch = e.accept(e.client)
			e.expect(ch, 0)
			e.expectEOF(ch)
		}))
	}
	e.await(tasks...)
	e.await(e.spawn(func() { e.ok(near.Close()) }), e.spawn(func() { e.ok(near.Shutdown(e.ctx)) }))
	e.expectEOF(far)
}

func contextExpiry(e *env) {
	e.connect(clean, small)
	near, far := e.pair(channel.Config{})
	expires := func(call string, f func(context.Context) error) {
		start := time.Now()
		err := f(e.within(50 * ms))
		e.check(errors.Is(err, context.DeadlineExceeded) && time.Since(start) == 50*ms,
			"%s returned %v after %v, want its context's error after 50ms", call, err, time.Since(start))
	}
	expires("AcceptChannel", func(ctx context.Context) error { _, err := e.server.AcceptChannel(ctx); return err })
	expires("Receive", func(ctx context.Context) error { _, err := far.Receive(ctx); return err })
	expires("NextReader", func(ctx context.Context) error { _, _, err := far.NextReader(ctx); return err })
	w := e.writer(near)
	expires("NextWriter", func(ctx context.Context) error { _, err := near.NextWriter(ctx, channel.Binary); return err })
	e.ok(w.Abort())

	cancelled, cancel := context.WithCancel(e.ctx)
	cancel()
	_, err := e.client.OpenChannel(cancelled, channel.Config{})
	e.is(err, context.Canceled)
	e.works(near, far)
	e.expectChannels(1)

	e.path.Set(blackout)
	count := e.fill(near, 4*kib, e.capacity())
	expires("Send", func(ctx context.Context) error { return near.Send(ctx, numbered(count, 4*kib)) })
	expires("DataChannel.Shutdown", near.Shutdown)
	expires("Conn.Shutdown", e.client.Shutdown)
	e.path.Set(clean)
	e.expectAll(far, count)
	e.expectEOF(far)
	e.ok(e.client.Shutdown(e.ctx))
}

func ownership(e *env) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{})
	sizes := slices.Repeat([]int{20, 20, 3000, 100 * kib}, 4)
	for i, size := range sizes {
		data := numbered(i, size)
		e.ok(near.Send(e.ctx, data))
		clear(data)
	}
	var kept [][]byte
	for range sizes {
		m, err := far.Receive(e.ctx)
		e.ok(err)
		clear(m.Data[len(m.Data):cap(m.Data)]) // as append would
		kept = append(kept, m.Data)
	}
	e.sendAll(near, 50, 3000) // reuses whatever buffers the library thinks are free
	e.expectAll(far, 50)
	for i, data := range kept {
		e.check(e.number(data) == i, "message %d has been overwritten", i)
	}
}

func cancelledSend(e *env) {
	e.connect(netem.Link{Delay: 10 * ms, Rate: 10e6}, small)
	near, far := e.pair(channel.Config{})
	arrived := e.sink(far)
	const tries = 150
	var sent []int
	for i := range tries {
		err := near.Send(e.within(time.Duration(i%10)*3*ms), numbered(i, 1000+i%7*15*kib))
		if err == nil {
			sent = append(sent, i)
		} else {
			e.is(err, context.DeadlineExceeded)
		}
	}
	e.check(len(sent) > 10 && len(sent) < tries-20, "%d of %d sends succeeded, want a mixture", len(sent), tries)
	e.ok(near.Close())
	e.await(arrived.done)
	e.check(slices.Equal(arrived.got(), sent), "arrived: %v\nsent: %v", arrived.got(), sent)
}

func wholeAndOnce(e *env, cfg channel.Config) {
	const count = 150
	e.connect(clean, channel.Limits{})
	near, far := e.pair(cfg)
	e.path.Set(netem.Link{Delay: 10 * ms, Jitter: 3 * ms, Loss: 0.05, Reorder: 0.1, Duplicate: 0.1})
	sinks := []*sink{e.sink(near), e.sink(far)}
	for i := range count {
		size := headerSize + i*i%5000
		e.send(near, i, size)
		e.send(far, i, size)
		e.sleep(20 * ms)
	}
	e.ok(near.Close())
	for _, s := range sinks {
		e.await(s.done)
		e.check(s.count() == count || !cfg.Reliability.Reliable() && s.count() > count/3, "%d of %d messages arrived", s.count(), count)
	}
}

func overtaking(e *env) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{Unordered: true})
	e.works(near, far)
	e.settle()
	e.path.SetUp(blackout)
	e.sendPaced(near, 0, 1, 1000, 2*ms)
	e.path.SetUp(clean)
	e.send(near, 1, 1000)
	e.expect(far, 1)
	e.expect(far, 0)
}

func cleanPathLosesNothing(e *env, cfg channel.Config) {
	e.connect(netem.Link{Delay: 40 * ms, Rate: 100e6}, channel.Limits{})
	near := e.open(e.client, cfg)
	sizes := []int{100, headerSize, 1200, 3000, 10 * kib, 64 * kib, 100}
	for i, size := range sizes {
		e.sendPaced(near, i, 1, size, time.Second)
	}
	e.ok(near.Close())
	// Reading this late shows that a lifetime does not run on at the receiver.
	arrived := e.sink(e.accept(e.server))
	e.await(arrived.done)
	e.check(arrived.count() == len(sizes), "of sizes %v only numbers %v arrived", sizes, arrived.got())
}

func noDowngrade(e *env) {
	e.connect(clean, channel.Limits{})
	can := e.client.Info().Capabilities
	for r, offered := range map[channel.Reliability]bool{channel.Lifetime(time.Second): can.Lifetime, channel.Retransmits(2): can.Retransmits} {
		ch, err := e.client.OpenChannel(e.ctx, channel.Config{Reliability: r})
		if !offered {
			e.is(err, errors.ErrUnsupported)
			continue
		}
		e.ok(err)
		got := e.accept(e.server).Config().Reliability
		e.check(ch.Config().Reliability == r && (got == r || !e.supports(r) && !got.Reliable()), "%v became %v", r, got)
	}
	for _, r := range []channel.Reliability{channel.Lifetime(-ms), channel.Retransmits(-1)} {
		_, err := e.client.OpenChannel(e.ctx, channel.Config{Reliability: r})
		e.check(err != nil, "%v was accepted", r)
	}
	near, far := e.pair(channel.Config{})
	e.check(near.SendText(e.ctx, "\xff") != nil, "invalid UTF-8 was accepted as text")
	e.ok(near.SendText(e.ctx, "grüß"))
	e.expectExactly(far, channel.Text, []byte("grüß"))
}

func idsFollowRole(e *env) {
	e.connect(clean, channel.Limits{})
	seen := map[uint64]bool{}
	for range 8 {
		for parity, c := range []channel.Conn{e.client, e.server} {
			id := e.open(c, channel.Config{}).ID()
			e.check(id%2 == uint64(parity) && !seen[id] && !e.reserved(id), "role %d picked ID %d after %v", parity, id, seen)
			seen[id] = true
		}
	}
}

func statistics(e *env) {
	const count, size = 100, 2000
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{})
	e.path.SetUp(blackout)
	e.sendAll(near, count, size)
	e.sleep(10 * ms)
	held, total := near.Stats().BufferedBytes, e.client.Stats().BufferedBytes
	e.check(held > 0 && held <= count*size && total == held, "%d bytes buffered on the channel and %d on the connection", held, total)
	e.path.SetUp(clean)
	e.sleep(5 * time.Second)
	e.check(near.Stats() == channel.Stats{MessagesSent: count, BytesSent: count * size}, "sender: %+v", near.Stats())
	e.check(far.Stats() == channel.Stats{MessagesReceived: count, BytesReceived: count * size}, "receiver: %+v", far.Stats())
	e.check(e.server.Stats().UnreadBytes >= count*size, "before reading: %+v", e.server.Stats())
	e.expectAll(far, count)
	e.check(e.server.Stats().UnreadBytes == 0, "after reading: %+v", e.server.Stats())

	s := e.client.Stats()
	rtt := 2 * clean.Delay
	e.check(s.Channels == 1 && s.BufferedBytes == 0 && s.Congestion != "" &&
		s.MinRTT >= rtt && s.MinRTT < 2*rtt && s.RTT >= s.MinRTT &&
		s.BytesSent > count*size && s.PacketsSent > count && s.PacketsReceived > 0 && s.PacketsLost > 0, "connection: %+v", s)
}
