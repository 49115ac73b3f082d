package engine

import (
	"time"

	"github.com/datachannel/datachannel/internal/list"
)

// The scheduler does weighted fair queuing (RFC 8831 §6.4) by start times: every
// byte sent moves a channel's virtual time on, the less the higher its priority,
// and the channel that is furthest behind goes next. Only channels with something
// to send are in the heap, so idle ones cost nothing.

const (
	// timeScale keeps a byte's cost above zero at the highest priority. Virtual
	// time then lasts for 2^48 bytes at the lowest.
	timeScale = 1 << 16

	// pieceOverhead stands for the headers of a piece, so that empty messages are
	// not free.
	pieceOverhead = 16

	// holdWithoutInterleaving is how much of a streamed message is gathered before
	// it starts on a transport where it holds up all others until its end. It is
	// the largest message that every browser takes.
	holdWithoutInterleaving = 256 << 10
)

// sendState is the connection's part of the send side.
type sendState struct {
	active      list.Heap[*Channel]
	virtualTime uint64

	buffered           int // payload alone
	ordinary, oversize int // see fullFor
	sendRoom           signal
}

// sendQueue is a channel's part of the send side.
type sendQueue struct {
	outgoing list.List[*Outgoing]
	writer   *writer
	charged  int
	wanted   int    // the largest cost that a blocked Send waits for
	writable signal // also tells of the writer's end and of delivery

	virtualTime       uint64
	scheduled, paused bool

	expiry   *time.Timer
	expiring bool
}

// Next returns the message to take the next piece from, or nil. Such a message
// has bytes to read, or is empty and complete, or is aborted.
func (c *Conn) Next(now time.Time) *Outgoing {
	for c.active.Len() > 0 {
		at, ch := c.active.Min()
		m := ch.Head(now)
		switch {
		case m == nil || ch.paused:
			c.active.Pop()
			ch.scheduled = false
		case at != ch.virtualTime && c.active.Len() > 1:
			c.active.Push(ch.virtualTime, c.active.Pop())
		default:
			c.virtualTime = max(c.virtualTime, ch.virtualTime)
			return m
		}
	}
	return nil
}

// Head is [Conn.Next] for a transport that must stay with one channel.
func (ch *Channel) Head(now time.Time) *Outgoing {
	if m := ch.outgoing.Front(); m != nil && !m.Deadline.IsZero() {
		ch.expire(now)
	}
	if m := ch.outgoing.Front(); m != nil && m.sendable() {
		return m
	}
	return nil
}

// Unfinished returns the message that has been started and not ended, whether or
// not it has bytes to read, or nil.
func (ch *Channel) Unfinished() *Outgoing {
	if m := ch.outgoing.Front(); m != nil && m.started {
		return m
	}
	return nil
}

// Drained reports whether the send queue is empty.
func (ch *Channel) Drained() bool { return ch.outgoing.Len() == 0 }

// Alone reports whether nothing is queued behind m on its channel.
func (m *Outgoing) Alone() bool { return m.Channel.outgoing.Len() == 1 }

func (m *Outgoing) sendable() bool {
	if m.complete || m.aborted {
		return true
	}
	if c := m.Channel.conn; !m.started && !c.Peer.Capabilities.Interleaving {
		return m.Len() >= min(holdWithoutInterleaving, c.Limits.ChannelSendBuffer)
	}
	return m.Len() > 0
}

// Pause hides the channel from [Conn.Next] until Resume.
func (ch *Channel) Pause() { ch.paused = true }

// Resume undoes Pause.
func (ch *Channel) Resume() {
	ch.paused = false
	ch.schedule()
}

// schedule is called whenever the front of the queue may have become sendable.
func (ch *Channel) schedule() {
	m := ch.outgoing.Front()
	if m == nil || ch.paused || !m.sendable() {
		return
	}
	c := ch.conn
	if !ch.scheduled {
		ch.scheduled = true
		ch.virtualTime = max(ch.virtualTime, c.virtualTime) // idleness earns no credit
		c.active.Push(ch.virtualTime, ch)
	}
	c.transport.Sendable()
}

func (ch *Channel) served(n int) {
	ch.virtualTime += uint64(n+pieceOverhead) * timeScale / uint64(ch.cfg.Priority)
}
