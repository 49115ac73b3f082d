package conformance

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/datachannel/datachannel/channel"
)

func (e *env) open(c channel.Conn, cfg channel.Config) channel.DataChannel {
	ch, err := c.OpenChannel(e.ctx, cfg)
	e.ok(err)
	return ch
}

func (e *env) accept(c channel.Conn) channel.DataChannel {
	ch, err := c.AcceptChannel(e.ctx)
	e.ok(err)
	return ch
}

// pair returns the client's and the server's end of a new, idle channel.
func (e *env) pair(cfg channel.Config) (near, far channel.DataChannel) {
	near, far = e.open(e.client, cfg), e.accept(e.server)
	e.settle()
	return near, far
}

// pairs is pair for many channels at once.
func (e *env) pairs(count int, cfg channel.Config) (near, far []channel.DataChannel) {
	near, far = make([]channel.DataChannel, count), make([]channel.DataChannel, count)
	const batch = 500 // well within the default backlog
	for start := 0; start < count; start += batch {
		end := min(start+batch, count)
		for i := start; i < end; i++ {
			near[i] = e.open(e.client, cfg)
			e.send(near[i], i, headerSize)
		}
		for range end - start {
			ch := e.accept(e.server)
			far[e.receive(ch)] = ch
		}
	}
	e.settle()
	return near, far
}

func (e *env) send(ch channel.DataChannel, number, size int) {
	e.ok(ch.Send(e.ctx, numbered(number, size)))
}

// sendAll sends the messages numbered from 0 to count-1.
func (e *env) sendAll(ch channel.DataChannel, count, size int) {
	for i := range count {
		e.send(ch, i, size)
	}
}

// sendPaced sends count messages from first on, gap apart.
func (e *env) sendPaced(ch channel.DataChannel, first, count, size int, gap time.Duration) {
	for i := range count {
		e.send(ch, first+i, size)
		e.sleep(gap)
	}
}

// fill sends until Send has blocked for a good while, and returns how many
// messages it took. More than limit bytes is a failure.
func (e *env) fill(ch channel.DataChannel, size, limit int) (count int) {
	for ; ; count++ {
		err := ch.Send(e.within(2*time.Second), numbered(count, size))
		if errors.Is(err, context.DeadlineExceeded) {
			return count
		}
		e.ok(err)
		e.check(count*size <= limit, "Send took %d bytes without blocking, want at most %d", count*size, limit)
	}
}

// capacity is the most that may lie between one channel's Send and its Receive. On
// each hop that is the two buffers, and as much again as the receive buffer for a
// reader that waits and for the transport's own window.
func (e *env) capacity() int {
	return e.hops() * (e.limits.ChannelSendBuffer + 3*e.limits.ReceiveBuffer + mib)
}

// small makes back-pressure cheap to reach.
var small = channel.Limits{ReceiveBuffer: 256 * kib, ChannelSendBuffer: 64 * kib}

func (e *env) number(data []byte) int {
	number, whole := numberOf(data)
	if !whole {
		e.failf("a message of %d bytes is not as it was sent: %x", len(data), data[:min(len(data), 16)])
	}
	return number
}

// receive returns the number of the next message, which must be whole.
func (e *env) receive(ch channel.DataChannel) int {
	m, err := ch.Receive(e.ctx)
	e.ok(err)
	return e.number(m.Data)
}

func (e *env) expect(ch channel.DataChannel, number int) {
	if got := e.receive(ch); got != number {
		e.failf("got message %d, want %d", got, number)
	}
}

func (e *env) expectAll(ch channel.DataChannel, count int) {
	for i := range count {
		e.expect(ch, i)
	}
}

func (e *env) expectEOF(ch channel.DataChannel) {
	m, err := ch.Receive(e.ctx)
	e.check(errors.Is(err, io.EOF), "got %d bytes and error %v, want io.EOF", len(m.Data), err)
}

func (e *env) expectSilence(ch channel.DataChannel) {
	m, err := ch.Receive(e.within(3 * time.Second))
	e.check(errors.Is(err, context.DeadlineExceeded), "got %d bytes and error %v, want nothing", len(m.Data), err)
}

// expectGone checks the error of a call on a connection that has ended.
func (e *env) expectGone(err error) {
	e.check(errors.Is(err, net.ErrClosed) && !errors.Is(err, io.EOF), "got error %v, want net.ErrClosed and not io.EOF", err)
	_ = as[*channel.ConnError](e, err)
}

// works checks that a channel with nothing on its way carries a message each way.
func (e *env) works(a, b channel.DataChannel) {
	const number = 1 << 30
	e.send(a, number, 100)
	e.expect(b, number)
	e.send(b, number+1, 100)
	e.expect(a, number+1)
}

func (e *env) expectChannels(count int) {
	e.eventually(time.Minute, "closed channels are gone at both ends", func() bool {
		return e.client.Stats().Channels == count && e.server.Stats().Channels == count
	})
}

// sink reads a channel until its end. It fails on a message that is not whole, or
// is repeated, or is out of order on an ordered channel.
type sink struct {
	done task

	mu      sync.Mutex
	numbers []int
}

func (e *env) sink(ch channel.DataChannel) *sink {
	s := new(sink)
	s.done = e.spawn(func() {
		ordered, seen, last := !ch.Config().Unordered, map[int]bool{}, -1
		for {
			m, err := ch.Receive(e.ctx)
			if errors.Is(err, io.EOF) {
				return
			}
			e.ok(err)
			n := e.number(m.Data)
			e.check(!seen[n], "message %d arrived twice", n)
			e.check(!ordered || n > last, "message %d arrived after %d", n, last)
			seen[n], last = true, n
			s.mu.Lock()
			s.numbers = append(s.numbers, n)
			s.mu.Unlock()
		}
	})
	return s
}

func (s *sink) got() []int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.numbers)
}

func (s *sink) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.numbers)
}

// saturate keeps a channel busy until the case ends, and counts the bytes that
// arrive.
func (e *env) saturate(from, to channel.DataChannel, size int) *atomic.Int64 {
	arrived := new(atomic.Int64)
	e.spawn(func() {
		for i := 0; ; i++ {
			e.send(from, i, size)
		}
	})
	e.spawn(func() {
		for {
			e.receive(to)
			arrived.Add(int64(size))
		}
	})
	return arrived
}
