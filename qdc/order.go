package qdc

import (
	"time"

	"github.com/datachannel/datachannel/internal/engine"
	"github.com/datachannel/datachannel/internal/list"
	"github.com/datachannel/datachannel/wire"
)

// order puts the messages of an ordered channel in line as their headers come.
type order struct {
	next       uint64
	lastStream uint64 // of the latest message put in line
	skipped    uint64 // numbers below this may have been given up

	ahead   map[uint64]slot // by sequence number
	waiting list.Heap[uint64]

	watched uint64 // the stream that the frontier will tell us of, or zero
	timing  bool
}

// slot is a message, or a batch of count messages, that has shown its header.
type slot struct {
	msg    *engine.Incoming
	count  uint64
	stream uint64 // for a datagram, the channel's latest stream before it

	datagram bool
	patience time.Time // until when datagrams before it may still come
}

// minAhead is the least bound on messages that wait for gaps. Those with bytes are
// bounded by the receive buffer, but reset ones have none.
const minAhead = 1 << 16

func (f *flow) place(h *wire.Header, s slot) {
	c, o := f.conn, &f.order
	if h.HasSequence {
		f.sawSequence = true
	} else {
		f.sawNone = true
	}
	if f.refused || !f.checkOrdering() {
		s.msg.Abandon()
		return
	}
	if f.unordered || !h.HasSequence {
		s.msg.Offer()
		return
	}
	_, repeated := o.ahead[h.Sequence]
	switch {
	case h.Sequence < o.skipped && !f.reliability.Reliable():
		s.msg.Abandon() // too late
	case h.Sequence < o.next || repeated:
		c.violation("sequence number %d is repeated on channel %d", h.Sequence, h.Channel)
	case h.Sequence == o.next:
		f.line(s)
		f.skipDead()
	case c.ahead >= max(minAhead, c.engine.Limits.ReceiveBuffer/64):
		c.overload("too many messages wait for an earlier one")
	default:
		if f.usesDatagrams() && !s.datagram {
			s.patience = time.Now().Add(c.datagramWait())
		}
		if o.ahead == nil {
			o.ahead = map[uint64]slot{}
		}
		o.ahead[h.Sequence] = s
		o.waiting.Push(h.Sequence, h.Sequence)
		c.ahead++
		f.skipDead()
	}
}

// checkOrdering enforces the draft's §5.
func (f *flow) checkOrdering() bool {
	switch {
	case f.conn.dialect == wire.Quicdc:
		return true // it numbers every message
	case f.sawNone && (f.sawSequence || f.known && !f.unordered):
		f.conn.violation("a message on ordered channel %d has no sequence number", f.ch.ID())
	case f.sawSequence && f.unordered:
		f.conn.violation("a message on unordered channel %d has a sequence number", f.ch.ID())
	default:
		return true
	}
	return false
}

func (f *flow) line(s slot) {
	s.msg.Queue()
	f.order.next += s.count
	f.order.lastStream = s.stream
}

// skipDead lines up the waiting messages, as far as the gaps before them are
// filled or will never be.
func (f *flow) skipDead() {
	c, o := f.conn, &f.order
	for o.waiting.Len() > 0 {
		sequence, _ := o.waiting.Min()
		s := o.ahead[sequence]
		if sequence < o.next {
			c.violation("sequence number %d is repeated on channel %d", sequence, f.ch.ID())
			return
		}
		if sequence > o.next {
			if !f.gapIsDead(s) {
				return
			}
			o.next, o.skipped = sequence, sequence
		}
		f.line(f.popAhead())
	}
}

// gapIsDead reports whether the numbers missing before s will never come. If it is
// too early to tell, it arranges to be asked again.
func (f *flow) gapIsDead(s slot) bool {
	c, o := f.conn, &f.order
	if c.frontier.behind(s.stream) {
		if o.watched == 0 || s.stream < o.watched {
			o.watched = s.stream
			c.frontier.wait(s.stream, f)
		}
		return false
	}
	if f.reliability.Reliable() {
		// The peer may number its messages out of stream order, so only a stream that
		// was aborted before its header came can account for a gap.
		return c.frontier.lastAbort > o.lastStream
	}
	if wait := time.Until(s.patience); wait > 0 && f.closesSeen == 0 {
		if !o.timing {
			o.timing = true
			c.after(wait, func() {
				o.timing = false
				f.skipDead()
			})
		}
		return false
	}
	return true
}

// passed implements waiter.
func (f *flow) passed() {
	f.order.watched = 0
	f.skipDead()
}

func (f *flow) popAhead() slot {
	o := &f.order
	sequence := o.waiting.Pop()
	s := o.ahead[sequence]
	if delete(o.ahead, sequence); len(o.ahead) == 0 {
		o.ahead = nil // a map never shrinks
	}
	f.conn.ahead--
	return s
}

func (f *flow) dropAhead() {
	for f.order.waiting.Len() > 0 {
		f.popAhead().msg.Abandon()
	}
}

// discardLate drops an unclaimed flow, and what arrives for it.
func (f *flow) discardLate() {
	f.refused, f.settled = true, true
	delete(f.conn.flows, f.ch.ID())
	f.ch.Refuse()
}
