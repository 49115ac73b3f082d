package cases

import (
	"fmt"
	"slices"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/interop/internal/contract"
	"github.com/datachannel/datachannel/interop/internal/session"
)

// attempts is for the cases that depend on timing. An endpoint that the machine holds up at
// the wrong moment looks faulty once, whereas a faulty one looks so every time.
const attempts = 3

func reordering(s *session.Session) {
	c := open(s, s.Client, "channel", contract.Options{})
	s.Impair(netem.Link{Delay: 4 * time.Millisecond, Reorder: 0.25, Duplicate: 0.05})
	exchange(s, times(40, 1000, 50, 2500), c)
	noteDamage(s, "reordered", func(c netem.Counters) uint64 { return c.Reordered })
}

func loss(s *session.Session) {
	a, b := open(s, s.Client, "ordered", contract.Options{}), open(s, s.Client, "unordered", unordered(contract.Options{}))
	s.Impair(netem.Link{Delay: 2 * time.Millisecond, Loss: 0.05})
	exchange(s, times(15, 1000, 50, 4000), a, b)
	noteDamage(s, "lost", func(c netem.Counters) uint64 { return c.Lost })
}

// noteDamage fails a case whose path did no harm, since that has shown nothing.
func noteDamage(s *session.Session, what string, count func(netem.Counters) uint64) {
	n := count(s.Counters(s.Client)) + count(s.Counters(s.Server))
	if n == 0 {
		s.Failf("no packet was %s: the messages cannot have taken the path", what)
	}
	s.Notef("%d packets %s", n, what)
}

// expiry loses one message for longer than its sender may try, on an ordered channel.
// If a later message then arrives and it has not, it was given up at both ends.
func expiry(policy contract.Options) func(*session.Session) {
	return func(s *session.Session) {
		// One side's known fault must not keep the other from being tested.
		var culprits []*session.Side
		for _, side := range s.Sides() {
			c := open(s, side, "channel", policy)
			expired := false
			for i := 0; i < attempts && !expired; i++ {
				expired = !loseOne(s, side, c).Arrived()
			}
			if !expired {
				culprits = append(culprits, side)
			}
		}
		switch len(culprits) {
		case 1:
			s.Failf("%s did not give up a lost message, in %d attempts", culprits[0], attempts)
		case 2:
			s.Failf("neither side gave up a lost message, in %d attempts", attempts)
		}
		s.Notef("the lost messages were skipped")
	}
}

func loseOne(s *session.Session, side *session.Side, c *session.Channel) *session.Message {
	const (
		victimSize = 900 // one packet, and far larger than an acknowledgement or a marker
		outage     = 300 * time.Millisecond
	)
	before := s.Counters(side).Chosen
	s.DropLarge(victimSize)
	victim := s.SendRandom(side, c, victimSize)[0]
	// It may expire before it is sent, or be cut into packets that pass.
	s.Pause(outage, func() bool { return s.Counters(side).Chosen > before }, "the path to lose a message")
	s.Pause(outage, victim.Arrived, "a lost message to expire")
	s.DropLarge(0)

	// Markers expire too, while the sender recovers.
	var markers []*session.Message
	through := func() bool { return slices.ContainsFunc(markers, (*session.Message).Arrived) }
	for !s.Failed() && !through() {
		markers = append(markers, s.SendRandom(side, c, 32)...)
		s.Pause(50*time.Millisecond, through, fmt.Sprintf("%s to receive anything after a lost message", s.Peer(side)))
	}
	return victim
}

// priority wants weights of 8 to 1 to show only as 2 to 1, because of what was under way.
func priority(s *session.Session) {
	for _, side := range s.Sides() {
		low := open(s, side, "low", contract.Options{Priority: uint16(channel.PriorityBelowNormal)})
		high := open(s, side, "high", contract.Options{Priority: uint16(channel.PriorityExtraHigh)})
		lows := lowCount
		for i := 0; i < attempts && 2*lows > highCount; i++ {
			lows = compete(s, side, low, high)
		}
		if 2*lows > highCount {
			s.Failf("%s gave the low priority %d messages for %d of the high", side, lows, highCount)
		}
		s.Notef("%d:%d from the %s", highCount, lows, side.Role())
	}
}

// How many messages compete at each priority.
const lowCount, highCount = 128, 48

// compete gives low a head start, so that only a scheduler can put high ahead. It returns
// how many of low's messages arrived among high's, or all if they did not outlast them.
func compete(s *session.Session, side *session.Side, low, high *session.Channel) (among int) {
	const size = 2048
	s.Impair(netem.Link{Delay: 2 * time.Millisecond, Rate: 3e6, Queue: 12 << 10})
	lows := s.SendRandom(side, low, times(lowCount, size)...)
	highs := s.SendRandom(side, high, times(highCount, size)...)
	first, last := highs[0], highs[highCount-1]
	s.Await(last.Arrived, "%s to receive the messages of high priority", s.Peer(side))
	s.Impair(netem.Link{})
	s.AwaitMessages()
	if lows[lowCount-1].Arrival < last.Arrival {
		return lowCount
	}
	for _, m := range lows {
		if m.Arrival > first.Arrival && m.Arrival < last.Arrival {
			among++
		}
	}
	return among
}
