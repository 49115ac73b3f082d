package qdc

import (
	"time"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/internal/engine"
	"github.com/datachannel/datachannel/internal/list"
)

// expiry resets the streams of a partially reliable channel at their deadlines.
//
// A reset makes the receiver's QUIC discard what has not been read, so one that
// came right behind the data would lose messages on a clean path. It therefore
// keeps a distance from the message's last byte, and a message that is late but
// getting through is finished.
type expiry struct {
	timer *time.Timer
	due   time.Time // of the timer; zero if it is stopped

	sent list.Heap[*quic.SendStream] // by the time of their reset

	// The unfinished message.
	size      int
	lostThen  uint64 // packets lost when it started
	deadline  time.Time
	stalledAt time.Time
}

const (
	// resetDistance gives the receiver's reader time to run. No probe comes sooner.
	resetDistance = maxAckDelay

	// maxUnreset is for how many later streams one is kept for its reset. Twice as
	// many as can be in flight leaves out only those that arrived long ago.
	maxUnreset = 2 * maxStreams

	maxCountedTime = time.Hour
)

// watchExpiry notes a piece that is about to be written.
func (f *flow) watchExpiry(p piece, first bool, deadline, now time.Time) {
	if f.expiry == nil {
		f.expiry = &expiry{}
	}
	e, path := f.expiry, &f.conn.sender.path
	if first {
		e.size, e.lostThen = 0, path.PacketsLost
	}
	e.size += len(p.data)

	// The bytes still have to get past the congestion window.
	distance := resetDistance
	if !p.last || uint64(e.size) > path.CongestionWindow/2 {
		distance += 2 * path.SmoothedRTT
	}
	earliest := now.Add(distance)
	if n, counted := f.reliability.Retransmits(); counted {
		// QUIC does not count retransmissions, so allow the time that n would take.
		pto := probeTimeout(path)
		allowed := min(time.Duration(n), maxCountedTime/pto) * pto
		deadline, earliest = now.Add(allowed), earliest.Add(allowed)
	}
	at := deadline
	if at.Before(earliest) {
		at = earliest
	}
	if p.last {
		f.conn.forgetOldStreams(count(p.str.StreamID()))
		e.sent.Push(uint64(at.Sub(f.conn.epoch)), p.str)
	} else {
		e.deadline, e.stalledAt = deadline, at
	}
	f.expireAt(at)
}

// forgetOldStreams bounds what long lifetimes keep, on all channels together.
func (c *conn) forgetOldStreams(latest uint64) {
	if latest < c.sender.forgotAt+maxUnreset {
		return
	}
	c.sender.forgotAt = latest
	for f := range c.allFlows {
		for e := f.expiry; e != nil && e.sent.Len() > 0; e.sent.Pop() {
			if _, str := e.sent.Min(); count(str.StreamID())+maxUnreset > latest {
				break
			}
		}
	}
}

// overdue reports whether an unfinished message is late on a path that loses.
func (f *flow) overdue(m *engine.Outgoing, now time.Time) bool {
	e := f.expiry
	if e == nil || f.conn.sender.path.PacketsLost == e.lostThen {
		return false
	}
	return now.After(e.deadline) && now.After(m.Deadline)
}

func (f *flow) expireAt(at time.Time) {
	e := f.expiry
	if !e.due.IsZero() && !at.Before(e.due) {
		return
	}
	e.due = at
	if e.timer == nil {
		e.timer = f.conn.after(time.Until(at), f.expire)
	} else {
		e.timer.Reset(time.Until(at))
	}
}

func (f *flow) expire() {
	e, now := f.expiry, time.Now()
	e.due = time.Time{}
	for e.sent.Len() > 0 {
		key, _ := e.sent.Min()
		if at := f.conn.epoch.Add(time.Duration(key)); at.After(now) {
			f.expireAt(at)
			break
		}
		e.sent.Pop().CancelWrite(codeExpired)
	}
	switch m := f.ch.Unfinished(); {
	case m == nil:
	case now.Before(e.stalledAt):
		f.expireAt(e.stalledAt)
	case now.Before(m.Deadline):
		f.expireAt(m.Deadline)
	case m.Len() > 0 || f.unsent > 0:
		f.resetCurrent(codeExpired)
	default:
		// It is the writer that pauses, not the path. Look again when it has written.
		e.stalledAt = now.Add(idleWriterCheck)
		f.expireAt(e.stalledAt)
	}
}

const idleWriterCheck = time.Second

func (e *expiry) stop() {
	if e != nil && e.timer != nil {
		e.timer.Stop()
		e.due, e.sent = time.Time{}, list.Heap[*quic.SendStream]{}
	}
}
