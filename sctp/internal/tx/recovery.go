package tx

import (
	"time"

	"github.com/datachannel/datachannel/sctp/internal/congestion"
	"github.com/datachannel/datachannel/sctp/internal/packet"
)

const (
	// maxProbes tail loss probes come before a timeout, as in QUIC: a lone one is
	// too often lost itself.
	maxProbes = 2

	// minProbeDelay is above the jitter of goroutine scheduling.
	minProbeDelay = 10 * time.Millisecond

	// reorderMemory is how many recoveries a widened reordering window lasts
	// (RFC 8985 §6.2).
	reorderMemory = 16
)

// recovery is the state of loss detection.
type recovery struct {
	tally           tally
	runs, spareRuns []run  // the gap blocks of the last SACK
	reported        uint64 // if not zero, that SACK may be silent on later TSNs

	// credit counts packets that have arrived, by SACKs too full to say which. Each
	// pays for a retransmission, or the gaps that fill the SACKs would never close.
	credit int

	newestAcked uint64 // flight
	newestRTT   time.Duration
	lossAt      time.Duration

	reorderSteps, reorderLife int
	reorderedAt               time.Duration

	recoverUntil uint64 // losses in flights before this one have been answered
	suspects     run    // covers the TSNs taken for lost in this recovery
	unproven     int    // how many of them are not known to have arrived after all

	timerStart, lastSent time.Duration
	windowProbeAt        time.Duration
	windowProbe          uint64 // the last TSN sent into a closed window
	probes, expiries     int    // since the last progress
	tailProbe            uint64 // the TSN to send as a probe, or zero
}

// Tick runs the timers that are due.
func (s *Sender) Tick(now time.Duration) {
	if now >= s.lossAt {
		s.detectLosses(now)
	}
	if now >= s.timeoutAt() {
		s.timeout(now)
	} else if now >= s.probeAt() {
		s.probeTail(now)
	}
}

func (s *Sender) reorderWindow() time.Duration {
	step := max(s.RTT.Min/4, time.Millisecond)
	return min(step*time.Duration(1+s.reorderSteps), max(s.RTT.Smoothed, 4*step))
}

// detectLosses takes a flight for lost when a later one has been acknowledged
// and the reordering window has passed (RFC 8985 §6.2).
func (s *Sender) detectLosses(now time.Duration) {
	s.lossAt = never
	for ; s.flights.len() > 0; s.flights.pop() {
		f := s.flights.at(s.flights.front)
		if f.pending == 0 {
			continue
		}
		if s.flights.front >= s.newestAcked || s.reported != 0 && f.first > s.reported {
			return
		}
		if at := f.At + s.newestRTT + s.reorderWindow(); now < at {
			s.lossAt = at
			return
		}
		// A closed window drops packets that the path has delivered.
		congested := s.peerWindow > 0
		loss := congestion.Loss{Now: now, Stamp: f.Stamp, First: congested && s.flights.front >= s.recoverUntil}
		if loss.First {
			s.beginRecovery()
		}
		if loss.Bytes = s.loseFirst(now); congested {
			s.delivery.Lost(loss.Bytes)
			s.cc.OnLoss(&loss)
		}
	}
}

func (s *Sender) beginRecovery() {
	s.Recoveries++
	s.recoverUntil, s.suspects, s.unproven = s.flights.end, run{first: s.chunks.end}, 0
	if s.reorderLife--; s.reorderLife <= 0 {
		s.reorderSteps = 0
	}
}

// loseFirst takes what is left of the oldest flight for lost, and returns its size.
func (s *Sender) loseFirst(now time.Duration) (bytes int) {
	f := s.flights.at(s.flights.front)
	if f.pending > 0 {
		s.PacketsLost++
	}
	for tsn := max(f.first, s.chunks.front); f.pending > 0; tsn++ {
		c := s.chunks.at(tsn)
		if c.state != inFlight || c.flight != s.flights.front {
			continue
		}
		bytes += len(c.wire)
		s.land(c)
		c.state = lost
		s.unproven++
		s.suspects = run{min(s.suspects.first, tsn), max(s.suspects.last, tsn)}
		if c.spent(now) {
			s.abandon(tsn)
		} else {
			s.lost.Push(tsn, tsn)
		}
	}
	return bytes
}

func (s *Sender) loseAll(now time.Duration) {
	for ; s.flights.len() > 0; s.flights.pop() {
		s.loseFirst(now)
	}
	s.lossAt, s.tailProbe = never, 0
}

// disprove notes that a chunk which may have been taken for lost had arrived.
// Once that is so of all in a recovery, the recovery is undone (RFC 3708).
func (s *Sender) disprove(tsn uint64, now time.Duration) {
	if s.unproven == 0 || tsn < s.suspects.first || tsn > s.suspects.last {
		return
	}
	if now-s.reorderedAt >= s.RTT.Smoothed {
		s.reorderSteps, s.reorderLife, s.reorderedAt = min(s.reorderSteps+1, 64), reorderMemory, now
	}
	if s.unproven--; s.unproven == 0 {
		s.recoverUntil = 0
		s.cc.Undo(now)
	}
}

func (s *Sender) probeAt() time.Duration {
	if s.inFlight == 0 || s.probes >= maxProbes || s.expiries > 0 || s.peerWindow == 0 {
		return never
	}
	delay := max(2*s.RTT.Smoothed, s.RTT.Smoothed+4*s.RTT.Variation, minProbeDelay)
	return max(s.lastSent, s.timerStart) + delay<<s.probes
}

// probeTail picks the newest chunk to be sent again, whose SACK shows what else
// is missing (RFC 8985 §7). A chunk that may not be retransmitted is left to the
// timeout, for it is not yet known to be lost.
func (s *Sender) probeTail(now time.Duration) {
	s.probes++
	for n := s.flights.end - 1; n >= s.flights.front; n-- {
		f := s.flights.at(n)
		for tsn := f.first + uint64(f.count) - 1; f.pending > 0 && tsn >= max(f.first, s.chunks.front); tsn-- {
			// A probe must not use up a limited number of retransmissions.
			if c := s.chunks.at(tsn); c.state == inFlight && c.limit == Unlimited && !c.spent(now) {
				s.tailProbe = tsn
				return
			}
		}
	}
}

func (s *Sender) appendTailProbe(b []byte, end int, now time.Duration) []byte {
	tsn := s.tailProbe
	if tsn < s.chunks.front || s.chunks.at(tsn).state != inFlight {
		s.tailProbe = 0
		return s.Fill(b, end, now)
	}
	c, start := s.chunks.at(tsn), len(b)
	if start > packet.HeaderLen {
		return b // it goes alone, in a packet that any path takes
	}
	s.land(c)
	c.retransmits++
	s.tailProbe, s.timerStart = 0, now
	b = append(b, s.transmit(tsn, s.flights.end, now)...)
	packet.SetImmediate(b[start:])
	return b
}

// reneged reports whether the peer has dropped what it had acknowledged.
func (s *Sender) reneged() bool {
	return s.chunks.len() > 0 && s.chunks.at(s.chunks.front).state == acked
}

func (s *Sender) timeoutAt() time.Duration {
	if s.inFlight == 0 && !s.reneged() {
		return never
	}
	return s.timerStart + s.RTT.Timeout(s.expiries)
}

// timeout is the expiry of T3-rtx (RFC 9260 §6.3.3).
func (s *Sender) timeout(now time.Duration) {
	if s.peerWindow > 0 { // or else it is a window probe that went unanswered
		s.Timeouts++
		if s.expiries == 0 {
			s.beginRecovery()
		}
		s.recoverUntil = s.flights.end
		s.cc.OnTimeout(now)
	}
	s.expiries++
	s.timerStart = now
	s.loseAll(now)
	if !s.reneged() {
		return
	}
	s.runs, s.passable = s.runs[:0], 0
	for tsn := s.chunks.front; tsn < s.chunks.end; tsn++ {
		if c := s.chunks.at(tsn); c.state == acked {
			c.state = lost
			s.unacked += int(c.cost)
			s.lost.Push(tsn, tsn)
		}
	}
}
