package tx

import (
	"errors"
	"time"

	"github.com/datachannel/datachannel/sctp/internal/congestion"
	"github.com/datachannel/datachannel/sctp/internal/packet"
)

// browserGaps is the most gap blocks that browsers put in a SACK.
const browserGaps = 20

var errUnsent = errors.New("acknowledgement of a TSN that was never sent")

// run is a range of TSNs, inclusive.
type run struct{ first, last uint64 }

// tally gathers what one acknowledgement brings.
type tally struct {
	congestion.Ack
	newest   uint64 // flight
	unsure   bool   // the time since that flight left may not be a round trip
	progress bool
}

// Sack takes a SACK (RFC 9260 §6.2.1). An error is the peer's violation.
func (s *Sender) Sack(k *packet.Sack, now time.Duration) error {
	cumulative := packet.Unwrap(k.Cumulative, s.chunks.front)
	if cumulative >= s.chunks.end {
		return errUnsent
	}
	if cumulative+1 < s.chunks.front {
		return nil // overtaken by a later one
	}
	s.tally = tally{Ack: congestion.Ack{Now: now}}
	s.ackUpTo(cumulative)
	s.ackGaps(cumulative, k.Gaps)
	for _, tsn := range k.Duplicates {
		s.disprove(packet.Unwrap(tsn, cumulative), now)
	}
	reopened := s.peerWindow == 0 && k.Window > 0 && s.windowProbe > cumulative
	s.peerWindow = int(min(k.Window, 1<<30))
	s.conclude()
	if reopened {
		s.loseAll(now) // the closed window has dropped the probe
		s.expiries, s.unproven = 0, 0
	}
	return nil
}

// Ack takes the cumulative TSN of a SHUTDOWN, which says nothing of gaps.
func (s *Sender) Ack(tsn uint32, now time.Duration) error {
	cumulative := packet.Unwrap(tsn, s.chunks.front)
	if cumulative >= s.chunks.end {
		return errUnsent
	}
	s.tally = tally{Ack: congestion.Ack{Now: now}}
	s.ackUpTo(cumulative)
	s.conclude()
	return nil
}

func (s *Sender) ackUpTo(tsn uint64) {
	for s.chunks.front <= tsn {
		s.tally.progress = true
		s.ack(s.chunks.front)
		s.chunks.pop()
	}
	s.arena.release(tsn)
}

// ackGaps acknowledges what the blocks add to those of the last SACK, so that
// its work does not grow with the window.
func (s *Sender) ackGaps(cumulative uint64, gaps []packet.Gap) {
	known, runs := s.runs, s.spareRuns[:0]
	done := cumulative
	for _, g := range gaps {
		r := run{max(cumulative+uint64(g.Start), done+1), min(cumulative+uint64(g.End), s.chunks.end-1)}
		if r.first > r.last {
			continue
		}
		runs, done = append(runs, r), r.last
		for tsn := r.first; tsn <= r.last; tsn++ {
			for len(known) > 0 && known[0].last < tsn {
				known = known[1:]
			}
			if len(known) > 0 && known[0].first <= tsn {
				tsn = known[0].last
			} else {
				s.ack(tsn)
			}
		}
	}
	s.runs, s.spareRuns = runs, s.runs
	if s.reported = 0; len(gaps) == browserGaps || 4*len(gaps) > s.base*3/4 {
		s.reported = done
		if !s.tally.progress {
			s.credit++
		}
	}
}

func (s *Sender) ack(tsn uint64) {
	c, t := s.chunks.at(tsn), &s.tally
	switch c.state {
	case acked, abandoned:
		return
	case lost:
		if c.retransmits == 0 {
			s.disprove(tsn, t.Now)
		}
	case inFlight:
		// So early an acknowledgement is of an earlier transmission (RFC 8985 §6.2).
		f := s.flights.at(c.flight)
		if c.flight > t.newest && (c.retransmits == 0 || t.Now-f.At >= s.RTT.Min) {
			t.newest, t.Newest = c.flight, f.Stamp
			t.unsure = c.retransmits > 0 || s.reported != 0 && tsn > s.reported
		}
		s.land(c)
	}
	c.state = acked
	s.unacked -= int(c.cost)
	t.Bytes += len(c.wire)
	t.progress = true
}

// conclude passes the tally on to loss detection and congestion control.
func (s *Sender) conclude() {
	t := &s.tally
	if t.progress {
		s.timerStart, s.expiries, s.probes = t.Now, 0, 0
	}
	if t.newest != 0 {
		rtt := max(t.Now-t.Newest.At, time.Microsecond)
		if !t.unsure {
			t.RTT = rtt
			s.RTT.Add(rtt)
		}
		if t.newest > s.newestAcked {
			s.newestAcked, s.newestRTT = t.newest, rtt
		}
	}
	s.delivery.Acked(&t.Ack, s.RTT.Min, t.newest != 0)
	s.detectLosses(t.Now)
	if t.newest != 0 {
		t.InFlight, t.Recovering = s.inFlight, t.newest < s.recoverUntil
		s.cc.OnAck(&t.Ack)
	}
}
