package qdc

import (
	"slices"
	"time"

	"github.com/quic-go/quic-go"
)

// quiet guesses from the packet counters that what we wrote has been
// acknowledged, which quic-go does not tell. It serves only where the peer gives
// no receipt. It looks once in every probe timeout.
type quiet struct {
	timer *time.Timer
	waits []quietWait

	last       quic.ConnectionStats
	heardLast  bool
	unanswered bool // we are sending probes into silence
}

type quietWait struct {
	flow       *flow
	then       func()
	calm, live int
}

const (
	// calmLooks without a loss or an unanswered packet span QUIC's first two probes.
	calmLooks = 4

	// liveLooks in which the peer was heard will do on a connection that other
	// channels keep from ever being calm: QUIC sends what was lost first.
	liveLooks = 16
)

// whenQuiet calls then when the peer most likely has all that the flow has sent.
func (f *flow) whenQuiet(then func()) {
	c := f.conn
	q := &c.quiet
	q.waits = append(q.waits, quietWait{flow: f, then: then})
	if q.timer == nil {
		q.last, q.heardLast, q.unanswered = c.qc.ConnectionStats(), true, false
		q.timer = c.after(probeTimeout(&q.last), c.lookForQuiet)
	}
}

func (c *conn) lookForQuiet() {
	q := &c.quiet
	now := c.qc.ConnectionStats()
	heard := now.PacketsReceived != q.last.PacketsReceived
	// A packet soon after one of the peer's may be a mere acknowledgement.
	q.unanswered = !heard && (q.unanswered || now.PacketsSent != q.last.PacketsSent && !q.heardLast)
	troubled := q.unanswered || now.PacketsLost != q.last.PacketsLost
	q.last, q.heardLast = now, heard

	var due []func()
	for i := range q.waits {
		w := &q.waits[i]
		if w.flow.unsent > 0 || now.PacketsReceived == w.flow.heardAtWrite {
			w.calm = 0
			continue
		}
		if w.calm++; troubled {
			w.calm = 0
		}
		if heard {
			w.live++
		}
		if w.calm >= calmLooks || w.live >= liveLooks {
			due, w.then = append(due, w.then), nil
		}
	}
	q.waits = slices.DeleteFunc(q.waits, func(w quietWait) bool { return w.then == nil || w.flow.settled })
	for _, then := range due {
		then()
	}
	if len(q.waits) > 0 {
		q.timer.Reset(probeTimeout(&now))
	} else {
		q.timer, q.waits = nil, nil
	}
}
