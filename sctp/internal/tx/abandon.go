package tx

import (
	"slices"
	"time"

	"github.com/datachannel/datachannel/sctp/internal/packet"
)

// forwarder is the state of telling the peer what has been abandoned.
type forwarder struct {
	passable  uint64 // every TSN before this one may be passed over
	target    uint64 // the last abandoned TSN among those
	forwarded uint64 // the target that the peer was last told
	crowded   bool   // that was as much as a packet holds
	forwardAt time.Duration
	repeats   int
	forward   packet.Forward
}

// abandon gives up the whole message that tsn belongs to (RFC 3758 §3.5).
func (s *Sender) abandon(tsn uint64) {
	c := s.chunks.at(tsn)
	for c.next != 0 {
		tsn += uint64(c.next)
		c = s.chunks.at(tsn)
	}
	if c.last {
		s.abandonBack(tsn)
		s.source.Abandoned(c.stream, false)
	} else {
		s.abandonOpen(c.stream)
	}
}

// abandonOpen gives up a message whose end has not been sent. One more TSN stands
// for the rest, so that the peer hears of it even if it has all that was sent.
func (s *Sender) abandonOpen(st *Stream) {
	s.push(st, true).state = acked // it was never in flight
	s.abandonBack(st.lastTSN)
	s.source.Abandoned(st, true)
}

func (s *Sender) abandonBack(tsn uint64) {
	for tsn >= s.chunks.front {
		c := s.chunks.at(tsn)
		s.land(c)
		if c.state != acked {
			s.unacked -= int(c.cost)
		}
		c.state = abandoned
		if tsn < s.passable {
			s.target = max(s.target, tsn)
		}
		if c.previous == 0 {
			return
		}
		tsn -= uint64(c.previous)
	}
}

// Abandoning reports whether the peer has yet to pass over an abandoned message.
func (s *Sender) Abandoning() bool {
	for s.passable = max(s.passable, s.chunks.front); s.passable < s.chunks.end; s.passable++ {
		// A peer may drop what it has acknowledged by a gap block. So a reliable
		// chunk is never passed over.
		if c := s.chunks.at(s.passable); c.state == abandoned {
			s.target = s.passable
		} else if c.state != acked || c.reliable() {
			break
		}
	}
	return s.target >= s.chunks.front
}

// AppendForward appends FORWARD-TSN chunks to an empty packet, if they are due.
//
// There is one for each run of abandoned TSNs. Between two of them the peer
// moves on by itself and delivers what it has, so any number of gaps is closed
// in one round trip and no message that arrived is discarded.
func (s *Sender) AppendForward(b []byte, now time.Duration) []byte {
	if !s.Abandoning() {
		s.forwardAt, s.repeats = never, 0
		return b
	}
	switch {
	case s.forwarded < s.chunks.front:
		s.repeats = 0
	case s.target > s.forwarded && !s.crowded:
	case now >= s.forwardAt:
		s.repeats++
	default:
		return b
	}
	s.forwardAt = now + min(max(2*s.RTT.Smoothed, minProbeDelay)<<min(s.repeats, 8), s.RTT.Timeout(s.repeats))

	end, f := len(b)+s.base, &s.forward
	f.Skips, s.crowded = f.Skips[:0], false
	for tsn := s.chunks.front; tsn <= s.target; tsn++ {
		c := s.chunks.at(tsn)
		if c.state != abandoned {
			continue
		}
		s.noteSkip(c)
		s.crowded = len(b)+packet.ForwardLen(len(f.Skips)+1, s.cfg.Interleaved)+packet.ForwardLen(1, true) > end
		if s.crowded || tsn == s.target || s.chunks.at(tsn+1).state != abandoned {
			f.Cumulative, s.forwarded = uint32(tsn), tsn
			b, f.Skips = f.Append(b, s.cfg.Interleaved), f.Skips[:0]
		}
		if s.crowded {
			break
		}
	}
	return b
}

func (s *Sender) noteSkip(c *chunk) {
	if c.unordered && !s.cfg.Interleaved {
		return
	}
	f := &s.forward
	skip := packet.Skip{Stream: c.stream.ID, Unordered: c.unordered, MID: c.mid}
	i := slices.IndexFunc(f.Skips, func(k packet.Skip) bool { return k.Stream == skip.Stream && k.Unordered == skip.Unordered })
	if i < 0 {
		f.Skips = append(f.Skips, skip)
	} else {
		f.Skips[i] = skip
	}
}
