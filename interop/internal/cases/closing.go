package cases

import (
	"fmt"
	"time"

	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/interop/internal/contract"
	"github.com/datachannel/datachannel/interop/internal/session"
)

// slow takes a tenth of a second over backlog, so that is still queued at the close.
var (
	slow    = netem.Link{Delay: 2 * time.Millisecond, Rate: 20e6}
	backlog = times(32, 8<<10)
)

func closing(s *session.Session) {
	bystander := open(s, s.Client, "bystander", contract.Options{})
	for _, opener := range s.Sides() {
		for _, closer := range s.Sides() {
			c := open(s, opener, fmt.Sprint("for the ", closer.Role()), contract.Options{})
			exchange(s, few, c)
			s.Close(closer, c)
		}
	}
	exchange(s, few, bystander)
}

func closeQueued(s *session.Session) {
	s.Impair(slow)
	for _, side := range s.Sides() {
		c := open(s, side, "channel", contract.Options{})
		s.SendRandom(side, c, backlog...)
		s.Close(side, c)
	}
}

func reopen(s *session.Session) {
	const rounds = 3
	seen, reused := map[uint64]bool{}, 0
	for _, side := range s.Sides() {
		for i := range rounds {
			c := open(s, side, fmt.Sprint("round ", i+1), contract.Options{})
			exchange(s, few, c)
			s.Close(side, c)
			if id, ok := c.ID(s.Client); ok && seen[id] {
				reused++
			} else if ok {
				seen[id] = true
			}
		}
	}
	s.Notef("%d channels had an earlier one's ID", reused)
}

// idReuse negotiates, because no stack lets the application pick an announced ID.
func idReuse(s *session.Session) {
	signalling := open(s, s.Client, "signalling", contract.Options{})
	for i, closer := range []*session.Side{s.Client, s.Server, s.Client} {
		c := open(s, s.Client, fmt.Sprint("round ", i+1), agreed(40))
		exchange(s, few, c)
		s.Close(closer, c)
		// Applications would have to agree on the next channel. That also lets libdatachannel,
		// which reports its own close at once, take in the peer's.
		exchange(s, []int{32}, signalling)
	}
}

func shutdown(by pick) func(*session.Session) {
	return func(s *session.Session) {
		side := by(s)
		own, peers := open(s, side, "channel", contract.Options{}), open(s, s.Peer(side), "channel", contract.Options{})
		s.Impair(slow)
		s.SendRandom(side, own, backlog...)
		s.SendRandom(side, peers, few...)
		s.Shutdown(side)
	}
}
