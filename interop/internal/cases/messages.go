package cases

import (
	"crypto/rand"
	"slices"
	"strings"

	"github.com/datachannel/datachannel/interop/internal/contract"
	"github.com/datachannel/datachannel/interop/internal/session"
)

// safeSize is what every stack takes (RFC 8831 §6.6).
const safeSize = 16 << 10

// binary has sizes around those of a varint, of SCTP's padding and of a packet.
func binary(s *session.Session) {
	sizes := []int{1, 2, 3, 4, 63, 64, 1100, 1199, 1200, 1201, 1500, 4096, safeSize - 1, safeSize}
	exchange(s, sizes, open(s, s.Client, "channel", contract.Options{}))
}

func text(s *session.Session) {
	c := open(s, s.Client, "channel", contract.Options{})
	for _, side := range s.Sides() {
		for _, text := range []string{"hello ", "Grüße, 世界 🙂 ", "two\r\nlines ", strings.Repeat("é世🙂", 1000)} {
			s.Send(side, c, []byte(text+rand.Text()), true)
			s.Send(side, c, []byte(text+rand.Text()), false)
		}
		s.Send(side, c, []byte{}, true)
		s.Send(side, c, []byte(rand.Text()), true)
	}
	s.AwaitMessages()
}

func empty(s *session.Session) {
	exchange(s, []int{0, 32, 0, 0, 32, 0}, open(s, s.Client, "channel", contract.Options{}))
}

func largest(s *session.Session) {
	limit := s.MaxMessageSize()
	if s.Pair.Echo != "" {
		limit = min(limit, 256<<10) // plain QDC does not tell the server's
	}
	if limit < safeSize {
		s.Failf("an endpoint takes no more than %d B, which is less than %d", limit, safeSize)
	}
	sizes := slices.Compact([]int{min(limit, 256<<10), limit})
	exchange(s, sizes, open(s, s.Client, "channel", contract.Options{}))
	s.Notef("sizes %v each way", sizes)
}
