package engine

import (
	"sync"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/buffer"
	"github.com/datachannel/datachannel/internal/list"
)

// MinQueueTime is how long a message may wait for its turn whatever its
// lifetime. It covers the delays of goroutine scheduling, so that an idle path
// loses nothing.
const MinQueueTime = 25 * time.Millisecond

// Outgoing is a message in a channel's send queue. A transport uses it only
// within the hold of the lock in which it got it, and not after its last Read or
// its Discard.
type Outgoing struct {
	Channel *Channel
	Kind    channel.Kind

	// Deadline is when the message's lifetime ends, or zero if it has none. Each
	// Write of a streamed message moves it on. The engine drops a message that is
	// late before its first Read; after that it is for the transport to decide.
	Deadline time.Time

	link    list.Link[*Outgoing]
	data    buffer.Chain
	short   buffer.Inline
	charged int // against the send buffers
	share   int // of the budget for oversize messages

	started, complete, aborted, oversize bool
}

var outgoingPool = sync.Pool{New: func() any { return new(Outgoing) }}

func newOutgoing(ch *Channel, kind channel.Kind) *Outgoing {
	m := outgoingPool.Get().(*Outgoing)
	m.Channel, m.Kind = ch, kind
	return m
}

// Len returns how many bytes can be read now.
func (m *Outgoing) Len() int { return m.data.Len() }

// Complete reports whether those bytes end the message.
func (m *Outgoing) Complete() bool { return m.complete }

// Started reports whether Read has been called.
func (m *Outgoing) Started() bool { return m.started }

// Aborted reports whether a started message has been given up on our side. The
// transport tells the peer and calls Discard.
func (m *Outgoing) Aborted() bool { return m.aborted }

// Read moves the next bytes into p and counts them against the channel's share
// of the bandwidth. last reports the end of the message. With
// [Peer.EndsWithData], only an empty message has an empty last piece.
func (m *Outgoing) Read(p []byte) (n int, last bool) {
	ch := m.Channel
	m.started = true
	n = m.data.Read(p)
	ch.addBuffered(-n)
	ch.stats.BytesSent += uint64(n)
	ch.served(n)
	if last = m.complete && m.data.Len() == 0; last {
		ch.stats.MessagesSent++
		m.remove()
	} else {
		m.charge(-n)
	}
	return n, last
}

// Discard drops the rest of the message, which has expired unless it was
// aborted.
func (m *Outgoing) Discard() {
	ch := m.Channel
	if !m.aborted {
		ch.CountExpired()
	}
	m.drop(channel.ErrAbandoned)
	ch.schedule() // it left the scheduler if the message was waiting for its writer
}

// CountExpired records a message that the transport gave up after its last Read.
func (ch *Channel) CountExpired() { ch.stats.MessagesExpired++ }

// drop removes m unsent. Its writer, if it has one, fails with err.
func (m *Outgoing) drop(err error) {
	if ch := m.Channel; m == ch.writing() {
		ch.writer.detach(err)
	}
	m.clear()
	m.remove()
}

func (m *Outgoing) clear() {
	m.Channel.addBuffered(-m.data.Len())
	m.data.Reset()
}

func (m *Outgoing) remove() {
	ch := m.Channel
	m.charge(-m.charged)
	m.link.Remove()
	*m = Outgoing{}
	outgoingPool.Put(m)
	if ch.outgoing.Len() == 0 {
		if ch.expiry != nil {
			ch.expiry.Stop()
			ch.expiring = false
		}
		ch.maybeFinish()
	}
}

func (ch *Channel) enqueue(m *Outgoing) {
	ch.used = true
	ch.outgoing.PushBack(&m.link, m)
	ch.schedule()
	ch.armExpiry(m)
}

// abandon gives m up on our side. If the peer may have seen some of it, it stays
// in the queue for the transport to find.
func (m *Outgoing) abandon(err error) {
	ch := m.Channel
	if !m.started {
		m.drop(err)
	} else {
		if m == ch.writing() {
			ch.writer.detach(err)
		}
		m.aborted, m.complete = true, false
		m.clear()
	}
	ch.schedule()
}

func (ch *Channel) dropOutgoing(err error) {
	for m := range ch.outgoing.All {
		if ch.conn.err != nil {
			m.drop(err)
		} else {
			m.abandon(err)
		}
	}
}

func (ch *Channel) deadline() time.Time {
	if d, ok := ch.cfg.Reliability.Lifetime(); ok {
		return time.Now().Add(d)
	}
	return time.Time{}
}

// expiresAt returns when m is dropped from the queue, if it can be.
func (m *Outgoing) expiresAt() (time.Time, bool) {
	if m.Deadline.IsZero() || m.started {
		return time.Time{}, false
	}
	lifetime, _ := m.Channel.cfg.Reliability.Lifetime()
	return m.Deadline.Add(max(0, MinQueueTime-lifetime)), true
}

// expire drops the late messages at the front of the queue, and returns the
// first that may yet be late.
func (ch *Channel) expire(now time.Time) *Outgoing {
	for m := range ch.outgoing.All {
		if at, ok := m.expiresAt(); ok {
			if now.Before(at) {
				return m
			}
			m.Discard()
		}
	}
	return nil
}

// armExpiry makes sure that the buffer empties even if the transport is stalled
// and never asks for a message.
func (ch *Channel) armExpiry(m *Outgoing) {
	at, ok := m.expiresAt()
	if !ok || ch.expiring {
		return
	}
	ch.expiring = true
	if ch.expiry != nil {
		ch.expiry.Reset(time.Until(at))
		return
	}
	ch.expiry = time.AfterFunc(time.Until(at), func() {
		ch.conn.Mu.Lock()
		defer ch.conn.Mu.Unlock()
		ch.expiring = false
		if next := ch.expire(time.Now()); next != nil {
			ch.armExpiry(next)
		}
	})
}
