package conformance

import (
	"bytes"
	"context"
	"errors"
	"io"
	"time"

	"github.com/datachannel/datachannel/channel"
)

func streaming(s suite) {
	s.runEach("a reader gets a message while it is written", s.types(reliable), readWhileWritten)
	s.run("kinds and empty messages", streamedKinds)
	s.run("messages sent meanwhile queue behind the writer", queueBehindWriter)
	s.runEach("Abort ends the reader with an error", s.types(reliable, channel.Lifetime(time.Minute)), abortMidway)
	s.runEach("Receive never returns an aborted message", s.types(reliable), abortedIsSkipped)
	s.run("the writer's context aborts it", func(e *env) { writerIsCutShort(e, false) })
	s.run("closing the channel aborts the writer", func(e *env) { writerIsCutShort(e, true) })
	s.runEach("expiry ends the reader with an error", s.types(channel.Lifetime(200*ms)), expiryMidway)
	s.run("a failure ends the reader with an error", failureMidway)
	s.run("closing a reader skips the rest", skipRest)
	s.runIf(s.can.Interleaving, "an idle writer holds up no other channel", idleWriter)
	s.run("a long message takes little memory", longMessage)
}

func (e *env) writer(ch channel.DataChannel) channel.MessageWriter {
	w, err := ch.NextWriter(e.ctx, channel.Binary)
	e.ok(err)
	return w
}

func (e *env) write(w io.Writer, p []byte) {
	n, err := w.Write(p)
	e.ok(err)
	e.check(n == len(p), "Write took %d of %d bytes without an error", n, len(p))
}

// stream sends data as one message in two writes.
func (e *env) stream(ch channel.DataChannel, data []byte) {
	w := e.writer(ch)
	e.write(w, data[:len(data)/2])
	e.write(w, data[len(data)/2:])
	e.ok(w.Close())
}

func (e *env) reader(ch channel.DataChannel) io.ReadCloser {
	_, r, err := ch.NextReader(e.ctx)
	e.ok(err)
	return r
}

func (e *env) readWhole(ch channel.DataChannel) []byte {
	r := e.reader(ch)
	data, err := io.ReadAll(r)
	e.ok(err)
	e.ok(r.Close())
	return data
}

// expectBytes reads the next size bytes of a patterned message.
func (e *env) expectBytes(r io.Reader, at *pattern, size int) {
	p := make([]byte, size)
	_, err := io.ReadFull(r, p)
	e.ok(err)
	e.check(at.matches(p), "the bytes before offset %d are not those written", *at)
}

func (e *env) expectExactly(ch channel.DataChannel, kind channel.Kind, data []byte) {
	m, err := ch.Receive(e.ctx)
	e.ok(err)
	e.check(m.Kind == e.arrivesAs(kind) && bytes.Equal(m.Data, data),
		"sent %d bytes of %v, got %d bytes of %v or other bytes", len(data), kind, len(m.Data), m.Kind)
}

// startEarly returns limits under which begin works. Without interleaving, a streamed
// message waits until it is large or fills the send buffer.
func (e *env) startEarly() channel.Limits {
	if e.can.Interleaving {
		return channel.Limits{}
	}
	return channel.Limits{ChannelSendBuffer: 32 * kib}
}

// begin starts a message and returns once its reader has had some of it.
func (e *env) begin(w io.Writer, far channel.DataChannel) io.ReadCloser {
	e.write(w, patterned(0, 40*kib))
	r := e.reader(far)
	e.expectBytes(r, new(pattern), 10*kib)
	return r
}

// restOf returns the error that ends a message, or nil if it was whole.
func restOf(r io.ReadCloser) error {
	defer r.Close()
	_, err := io.Copy(io.Discard, r)
	return err
}

func readWhileWritten(e *env, cfg channel.Config) {
	const step = 40 * kib
	e.connect(lossy(0.01), e.startEarly())
	near, far := e.pair(cfg)
	w := e.writer(near)
	r, at := e.begin(w, far), pattern(10*kib)
	for i := 1; i < 10; i++ {
		e.write(w, patterned(pattern(i*step), step))
		e.expectBytes(r, &at, step)
	}
	e.ok(w.Close())
	e.ok(w.Abort()) // too late to matter
	_, err := w.Write([]byte{0})
	e.check(err != nil, "Write succeeded after Close")
	e.expectBytes(r, &at, step-10*kib)
	_, err = io.ReadFull(r, make([]byte, 1))
	e.is(err, io.EOF)
	e.works(near, far)
}

func streamedKinds(e *env) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{})
	for _, kind := range []channel.Kind{channel.Binary, channel.Text} {
		for _, text := range []string{"", "\x00", "日本語"} {
			w, err := near.NextWriter(e.ctx, kind)
			e.ok(err)
			for i := range len(text) { // splits the characters
				e.write(w, []byte{text[i]})
				e.sleep(30 * ms)
			}
			e.ok(w.Close())
			gotKind, r, err := far.NextReader(e.ctx)
			e.ok(err)
			got, err := io.ReadAll(r)
			e.ok(err)
			e.check(gotKind == e.arrivesAs(kind) && string(got) == text, "wrote %v %q, read %v %q", kind, text, gotKind, got)
		}
	}
}

func queueBehindWriter(e *env) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{})
	data, w := numbered(0, 20*kib), e.writer(near)
	e.write(w, data[:10*kib])
	e.send(near, 1, 100)
	e.spawn(func() { e.stream(near, numbered(2, 100)) })
	e.expectSilence(far)
	e.write(w, data[10*kib:])
	e.ok(w.Close())
	e.expectAll(far, 3)
}

func abortMidway(e *env, cfg channel.Config) {
	e.connect(clean, e.startEarly())
	near, far := e.pair(cfg)
	w := e.writer(near)
	r := e.begin(w, far)
	e.ok(w.Abort())
	e.check(w.Close() != nil, "Close reported an aborted message as complete")
	e.is(restOf(r), channel.ErrAbandoned)
	e.works(near, far)
}

func abortedIsSkipped(e *env, cfg channel.Config) {
	e.connect(lossy(0.03), small)
	near, far := e.pair(cfg)
	arrived := e.sink(far)
	const rounds = 24 // of more than the receive buffer in all
	for i := range rounds {
		w := e.writer(near)
		e.write(w, patterned(0, []int{0, 1, 2000, 100 * kib}[i%4]))
		e.sleep([]time.Duration{0, 5 * ms, time.Second}[i%3])
		e.ok(w.Abort())
		e.send(near, i, 100)
	}
	e.ok(near.Close())
	e.await(arrived.done)
	e.check(arrived.count() == rounds, "only %v arrived", arrived.got())
	e.check(e.server.Stats().UnreadBytes == 0, "aborted messages still take %d bytes", e.server.Stats().UnreadBytes)
}

func writerIsCutShort(e *env, byClose bool) {
	e.connect(clean, e.startEarly())
	near, far := e.pair(channel.Config{})
	ctx, cancel := context.WithCancel(e.ctx)
	defer cancel()
	w, err := near.NextWriter(ctx, channel.Binary)
	e.ok(err)
	r := e.begin(w, far)
	if byClose {
		e.ok(near.Close())
	} else {
		cancel()
	}
	e.is(restOf(r), channel.ErrAbandoned)
	if _, err = w.Write([]byte{0}); byClose {
		_ = as[*channel.ClosedError](e, err)
		e.expectEOF(far)
	} else {
		e.is(err, context.Canceled)
		e.works(near, far)
	}
}

func expiryMidway(e *env, cfg channel.Config) {
	e.connect(narrow, channel.Limits{})
	near, far := e.pair(cfg)
	e.ok(near.Send(e.ctx, patterned(0, mib)))
	r := e.reader(far)
	e.expectBytes(r, new(pattern), kib)
	e.path.SetUp(blackout)
	e.settle()
	e.path.SetUp(narrow)
	e.is(restOf(r), channel.ErrAbandoned)
	e.sleep(5 * time.Second)
	e.works(near, far)
	e.check(near.Stats().MessagesExpired == 1, "sender: %+v", near.Stats())
}

func failureMidway(e *env) {
	e.connect(clean, e.startEarly())
	near, far := e.pair(channel.Config{})
	w := e.writer(near)
	r := e.begin(w, far)
	e.ok(e.client.Close())
	e.expectGone(w.Close())
	// An intermediary may abort the message before it passes the failure on.
	if err := restOf(r); !e.Bridged || !errors.Is(err, channel.ErrAbandoned) {
		e.expectGone(err)
	}
}

func skipRest(e *env) {
	e.connect(clean, small)
	near, far := e.pair(channel.Config{})
	e.spawn(func() {
		e.stream(near, patterned(0, 8*small.ReceiveBuffer))
		e.send(near, 0, 100)
	})
	r := e.reader(far)
	e.expectBytes(r, new(pattern), kib)
	e.ok(r.Close())
	_, err := r.Read(make([]byte, 1))
	e.check(err != nil && !errors.Is(err, io.EOF), "a reader closed midway returned %v", err)
	e.expect(far, 0)
}

func idleWriter(e *env) {
	e.connect(clean, channel.Limits{})
	near, far := e.pair(channel.Config{})
	e.begin(e.writer(near), far)
	e.works(e.pair(channel.Config{}))
}

func longMessage(e *env) {
	const step = 64 * kib
	size, allowed, limits := 128*mib, 64*mib, channel.Limits{}
	if e.Light {
		size, allowed, limits = 16*mib, 8*mib, small
	}
	e.connect(fast, limits)
	near, far := e.pair(channel.Config{})
	before := liveHeap()
	e.spawn(func() {
		w := e.writer(near)
		_, err := io.CopyN(w, new(pattern), int64(size))
		e.ok(err)
		e.ok(w.Close())
	})
	r, at := e.reader(far), pattern(0)
	for range 4 {
		e.settle() // the writer gets as far ahead as it can
		grown := liveHeap() - before
		e.check(grown <= allowed, "at offset %d the heap has grown by %d bytes", at, grown)
		for range size / 4 / step {
			e.expectBytes(r, &at, step)
		}
	}
	_, err := io.ReadFull(r, make([]byte, 1))
	e.is(err, io.EOF)
}
