package conformance

import (
	"context"
	"time"

	"github.com/datachannel/datachannel/channel"
)

func closing(s suite) {
	s.run("after the peer closes come its messages and EOF", messagesThenEOF)
	s.runIf(s.can.Receipts, "after Close come the messages that the peer had sent", receiveAfterClose)
	s.run("a channel closed before it is accepted keeps its messages", closedBeforeAccept)
	s.runIf(s.can.Receipts && !s.Bridged, "after Shutdown the peer holds everything", shutdownIsAReceipt)
	s.runIf(s.can.Receipts, "Shutdown fails if the peer cannot hold everything", shutdownReportsLoss)
	s.runIf(s.can.Receipts, "Shutdown gets past an unread message that has no end", shutdownPastEndless)
	s.run("after a failure come the whole messages and an error", messagesThenError)
	s.run("a failure leaves no gap in a reliable ordered channel", noGapAtFailure)
	s.run("errors say which side closed the connection", closeErrors)
	s.runIf(s.can.Receipts, "both ends shut the connection down at once", bothShutDown)
}

func messagesThenEOF(e *env) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{})
	e.sendAll(near, 50, 3000)
	start := time.Now()
	e.ok(near.Close())
	e.ok(near.Close())
	e.check(time.Since(start) == 0, "Close took %v", time.Since(start))
	e.check(!as[*channel.ClosedError](e, near.Send(e.ctx, nil)).Remote, "our own close is put down to the peer")
	e.expectAll(far, 50)
	e.expectEOF(far)
	e.expectEOF(far)
	_, err := far.NextWriter(e.ctx, channel.Binary)
	e.check(as[*channel.ClosedError](e, err).Remote, "the peer's close is put down to us")
	e.expectEOF(near)
	e.expectChannels(0)
}

func receiveAfterClose(e *env) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{})
	e.sendAll(far, 200, 3000)
	e.ok(near.Close())
	e.expectAll(near, 200)
	e.expectEOF(near)
	e.expectEOF(far)
}

func closedBeforeAccept(e *env) {
	e.connect(clean, channel.Limits{})
	e.sendAll(e.open(e.client, channel.Config{}), 3, 3000)
	e.settle()
	e.ok(e.client.Shutdown(e.ctx))
	e.await(e.server.Context().Done())
	far := e.accept(e.server)
	e.expectAll(far, 3)
	e.expectEOF(far)
	_, err := e.server.AcceptChannel(e.ctx)
	e.expectGone(err)
}

func shutdownIsAReceipt(e *env) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{})
	e.path.Set(lossy(0.1))
	e.sendAll(near, 100, 3000)
	e.ok(near.Shutdown(e.ctx))
	e.path.Set(blackout)
	e.ok(e.server.Close())
	e.expectAll(far, 100)
	e.expectEOF(far)
}

func shutdownReportsLoss(e *env) {
	e.connect(clean, channel.Limits{})
	near, _ := e.pair(channel.Config{})
	e.path.Set(blackout)
	e.send(near, 0, 100)
	e.await(
		e.spawn(func() { e.expectGone(near.Shutdown(e.ctx)) }),
		e.spawn(func() { e.expectGone(e.client.Shutdown(e.ctx)) }))
}

func shutdownPastEndless(e *env) {
	e.connect(clean, channel.Limits{MaxMessageSize: 100 * kib, ReceiveBuffer: mib, ChannelSendBuffer: 64 * kib})
	near, far := e.pair(channel.Config{})
	writing := e.spawn(func() {
		w, piece := e.writer(near), make([]byte, 64*kib)
		var err error
		for err == nil {
			_, err = w.Write(piece)
		}
		_ = as[*channel.ClosedError](e, err)
	})
	e.settle()
	e.ok(far.Shutdown(e.within(time.Minute)))
	e.await(writing)
	e.expectChannels(0)
}

func messagesThenError(e *env) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{})
	e.sendAll(near, 10, 3000)
	e.write(e.writer(near), numbered(10, 100*kib)[:50*kib])
	e.settle()
	e.ok(e.client.Close())
	e.await(e.server.Context().Done())
	e.expectAll(far, 10)
	for range 2 {
		_, err := far.Receive(e.ctx)
		e.expectGone(err)
	}
}

// noGapAtFailure ends the connection while message 1 lacks a packet and the later
// ones are whole.
func noGapAtFailure(e *env) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{})
	e.works(near, far)
	e.settle()
	e.sendPaced(near, 0, 1, 100, 100*ms)
	data, w := numbered(1, 4000), e.writer(near)
	e.write(w, data[:100])
	e.sleep(100 * ms)
	link := clean
	link.Drop = func(payload []byte) bool { return len(payload) > 1000 }
	e.path.SetUp(link)
	e.write(w, data[100:])
	e.ok(w.Close())
	e.sleep(5 * ms)
	e.sendPaced(near, 2, 3, 100, 5*ms)
	e.sleep(clean.Delay)
	e.ok(e.client.Close())
	e.await(e.server.Context().Done())
	e.expect(far, 0)
	_, err := far.Receive(e.ctx)
	e.expectGone(err)
}

// everyCallFails returns the errors of all that can be called on an ended connection.
func (e *env) everyCallFails(c channel.Conn, ch channel.DataChannel) []*channel.ConnError {
	_, open := c.OpenChannel(e.ctx, channel.Config{})
	_, accept := c.AcceptChannel(e.ctx)
	_, receive := ch.Receive(e.ctx)
	_, _, reader := ch.NextReader(e.ctx)
	_, writer := ch.NextWriter(e.ctx, channel.Binary)
	var errs []*channel.ConnError
	for _, err := range []error{open, accept, receive, reader, writer, ch.Send(e.ctx, nil), ch.SendText(e.ctx, ""), context.Cause(c.Context())} {
		e.expectGone(err)
		errs = append(errs, as[*channel.ConnError](e, err))
	}
	return errs
}

func closeErrors(e *env) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{})
	e.ok(e.client.Close())
	e.ok(e.client.Close())
	for _, err := range e.everyCallFails(e.client, near) {
		e.check(err.Ending == channel.EndClosed && !err.Remote, "after our Close: %v", err)
	}
	e.settle()
	for _, err := range e.everyCallFails(e.server, far) {
		e.check(err.Ending == channel.EndClosed && err.Remote, "after the peer's Close: %v", err)
	}
	e.ok(near.Close())
}

func bothShutDown(e *env) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{})
	e.path.Set(lossy(0.02))
	e.sendAll(near, 100, 3000)
	e.sendAll(far, 10, 3000)
	e.await(e.spawn(func() { e.ok(e.client.Shutdown(e.ctx)) }), e.spawn(func() { e.ok(e.server.Shutdown(e.ctx)) }))
	e.expectAll(far, 100)
	e.expectEOF(far)
	e.expectAll(near, 10)
	e.expectEOF(near)
	for _, c := range []channel.Conn{e.client, e.server} {
		e.expectGone(context.Cause(c.Context()))
	}
}
