package conformance

import (
	"context"
	"errors"
	"io"
	"runtime"
	"strings"
	"time"

	"github.com/datachannel/datachannel/channel"
)

func limits(s suite) {
	s.run("message size", messageSize)
	s.run("receive buffer", receiveBuffer)
	s.run("send buffer of a channel", channelSendBuffer)
	s.run("send buffer of the connection", connSendBuffer)
	s.run("open channels", openChannels)
	s.runIf(!s.Light, "open channels by default", defaultOpenChannels)
	s.runIf(!s.Bridged, "open channels refuse the peer's Open", crossingOpens)
	s.run("channels waiting for Accept", acceptBacklog)
	s.run("label and protocol", labels)
	s.run("keep-alives outlast an idle connection", keepAlives)
	s.run("silence from the peer", silence)
	s.runIf(!s.Bridged, "an idle channel takes 1 KiB and no goroutine", idleChannels)
}

func messageSize(e *env) {
	const limit = 100 * kib
	e.connect(clean, channel.Limits{MaxMessageSize: limit})
	e.check(e.client.Info().Capabilities.MaxMessageSize == limit, "capabilities: %+v", e.client.Info().Capabilities)
	near, far := e.pair(channel.Config{})
	tooLarge := as[*channel.SizeError](e, near.SendText(e.ctx, strings.Repeat("x", limit+1)))
	e.check(*tooLarge == channel.SizeError{Size: limit + 1, Limit: limit}, "SendText: %v", tooLarge)

	e.spawn(func() {
		for i, size := range []int{limit, limit + 1, 10 * limit, 100} {
			e.stream(near, numbered(i, size))
		}
	})
	refused := func() {
		_, err := far.Receive(e.ctx)
		tooLarge := as[*channel.SizeError](e, err)
		e.check(tooLarge.Size > limit && tooLarge.Limit == limit && !tooLarge.Remote, "Receive: %v", tooLarge)
	}
	e.expect(far, 0)
	refused()
	refused()
	e.check(e.number(e.readWhole(far)) == 1, "NextReader did not get the refused message")
	refused()
	e.ok(e.reader(far).Close())
	e.expect(far, 3)
}

func receiveBuffer(e *env) {
	const size = 64 * kib
	limits, buffer := channel.Limits{}, 32*mib
	if e.Light {
		limits.ReceiveBuffer, buffer = 2*mib, 2*mib
	}
	e.connect(fast, limits)
	near, far := e.pair(channel.Config{})
	count := e.fill(near, size, e.hops()*(2*buffer+2*mib))
	held := int(far.Stats().BytesReceived)
	e.check(held > buffer*9/10 && held <= buffer+size, "%d bytes are held in a buffer of %d", held, buffer)
	e.expectAll(far, count)
}

func channelSendBuffer(e *env) {
	const size = 16 * kib
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{})
	other, otherFar := e.pair(channel.Config{})
	e.path.Set(blackout)
	count := e.fill(near, size, 2*mib)
	held := near.Stats().BufferedBytes
	e.check(held > mib*9/10 && held <= mib, "Send blocked with %d bytes buffered, want 1 MiB", held)
	// An empty buffer takes a message of any allowed size, and then no other.
	e.ok(other.Send(e.within(ms), numbered(0, 2*mib)))
	e.is(other.Send(e.within(ms), numbered(1, size)), context.DeadlineExceeded)
	e.path.Set(clean)
	e.expectAll(far, count)
	e.expect(otherFar, 0)
	e.expectSilence(otherFar)
}

func connSendBuffer(e *env) {
	const size, channels = 16 * kib, 24
	limits, buffer := channel.Limits{}, 16*mib
	if e.Light {
		limits, buffer = channel.Limits{ChannelSendBuffer: 64 * kib, SendBuffer: mib}, mib
	}
	e.connect(fast, limits)
	near, far := e.pairs(channels, channel.Config{})
	e.path.Set(blackout)
	count := buffer / 8 / size // twice what fits on a channel
	for _, ch := range near {
		e.spawn(func() { e.sendAll(ch, count, size) })
	}
	e.settle()
	held := e.client.Stats().BufferedBytes
	e.check(held > buffer*9/10 && held <= buffer+size, "Send blocked with %d bytes buffered, want %d", held, buffer)
	e.path.Set(fast)
	var readers []task
	for _, ch := range far {
		readers = append(readers, e.spawn(func() { e.expectAll(ch, count) }))
	}
	e.await(readers...)
}

func openChannels(e *env) {
	const limit = 50
	e.connect(clean, channel.Limits{MaxChannels: limit})
	near, far := e.pairs(limit, channel.Config{})
	for _, c := range []channel.Conn{e.client, e.server} {
		_, err := c.OpenChannel(e.ctx, channel.Config{})
		e.is(err, channel.ErrTooManyChannels)
	}
	e.ok(near[0].Close())
	e.expectChannels(limit - 1)
	e.settle()
	e.works(e.pair(channel.Config{}))
	e.works(near[1], far[1])
}

// defaultOpenChannels opens from both ends, since each has half of SCTP's streams.
func defaultOpenChannels(e *env) {
	const limit, batch = 65535, 2048
	e.connect(fast, channel.Limits{})
	ends := [2]channel.Conn{e.client, e.server}
	for start := 0; start < limit; start += batch {
		for i := start; i < min(start+batch, limit); i++ {
			e.open(ends[i%2], channel.Config{})
		}
		for i := start; i < min(start+batch, limit); i++ {
			e.accept(ends[1-i%2])
		}
	}
	for _, c := range ends {
		_, err := c.OpenChannel(e.ctx, channel.Config{})
		e.is(err, channel.ErrTooManyChannels)
	}
	e.settle()
	e.expectChannels(limit)
}

// expectRefusal checks that the peer has closed a channel which we opened.
func (e *env) expectRefusal(ch channel.DataChannel) {
	_, err := ch.Receive(e.within(10 * time.Second))
	closed, ok := errors.AsType[*channel.ClosedError](err)
	e.check(errors.Is(err, io.EOF) || ok && closed.Remote, "on a refused channel: %v", err)
}

// crossingOpens has both ends take the last place at the same moment.
func crossingOpens(e *env) {
	e.connect(clean, channel.Limits{MaxChannels: 2})
	near, far := e.pair(channel.Config{})
	a, b := e.open(e.client, channel.Config{}), e.open(e.server, channel.Config{})
	e.expectRefusal(a)
	e.expectRefusal(b)
	e.expectChannels(1)
	e.works(near, far)
	e.works(e.pair(channel.Config{}))
}

func acceptBacklog(e *env) {
	const extra = 5
	limits, backlog := channel.Limits{}, 4096
	if e.Light {
		limits.AcceptBacklog, backlog = 20, 20
	}
	e.connect(clean, limits)
	var opened []channel.DataChannel
	for i := range backlog + extra {
		opened = append(opened, e.open(e.client, channel.Config{}))
		e.send(opened[i], i, 100)
		if e.Bridged || i == backlog-1 {
			e.settle() // so that it is known which come too late
		}
	}
	for _, ch := range opened[backlog:] {
		e.expectRefusal(ch)
	}
	e.expectChannels(backlog)
	for range backlog {
		n := e.receive(e.accept(e.server))
		e.check(n < backlog, "refused channel %d was accepted", n)
	}
	e.works(e.pair(channel.Config{}))
}

func labels(e *env) {
	e.connect(clean, channel.Limits{})
	longest := strings.Repeat("é", e.MaxLabel/2) + strings.Repeat("x", e.MaxLabel%2)
	for _, bad := range []string{longest + "x", "\xff", "a\xc3"} {
		for _, cfg := range []channel.Config{{Label: bad}, {Protocol: bad}} {
			_, err := e.client.OpenChannel(e.ctx, cfg)
			e.check(err != nil, "a label or protocol of %d bytes, %.8q, was accepted", len(bad), bad)
		}
	}
	for _, cfg := range []channel.Config{{}, {Label: "\x00 \n", Protocol: "🙂"}, {Label: longest, Protocol: longest}} {
		near, far := e.pair(cfg)
		got := far.Config()
		e.check(got.Label == cfg.Label && got.Protocol == cfg.Protocol, "%.20q and %.20q became %.20q and %.20q", cfg.Label, cfg.Protocol, got.Label, got.Protocol)
		e.works(near, far)
	}
}

func keepAlives(e *env) {
	e.connect(lossy(0.05), channel.Limits{})
	near, far := e.pair(channel.Config{})
	e.sleep(10 * time.Minute)
	e.works(near, far)
}

// maxSilence allows for QUIC, whose 30 s start over with the first packet that is
// sent into the silence (RFC 9000 §10.1). That may be a keep-alive.
const maxSilence = 46 * time.Second

func silence(e *env) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{})
	e.works(near, far)
	e.path.Set(blackout)
	e.sleep(29 * time.Second)
	e.ok(errors.Join(context.Cause(e.client.Context()), context.Cause(e.server.Context())))
	e.sleep(maxSilence - 29*time.Second)
	e.check(e.client.Context().Err() != nil && e.server.Context().Err() != nil, "still connected after %v of silence", maxSilence)
	for _, err := range e.everyCallFails(e.client, near) {
		e.check(err.Timeout(), "client: %v", err)
	}
	for _, err := range e.everyCallFails(e.server, far) {
		e.check(err.Timeout() || e.Bridged, "server: %v", err)
	}
}

func idleChannels(e *env) {
	e.connect(fast, channel.Limits{})
	const warm = 1000 // brings the connection's own buffers to their size
	e.pairs(warm, channel.Config{})
	count := e.scaled(10000, 3000)
	heap, goroutines := liveHeap(), runtime.NumGoroutine()
	near, far := e.pairs(count, channel.Config{Label: "idle"})
	each := (liveHeap() - heap) / (2 * count)
	e.check(each <= kib, "an idle channel takes %d bytes at each end", each)
	e.check(runtime.NumGoroutine() <= goroutines+2, "%d channels took %d goroutines", count, runtime.NumGoroutine()-goroutines)
	e.works(near[0], far[0])
}
