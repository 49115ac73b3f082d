package conformance

import (
	"time"

	"github.com/datachannel/datachannel/channel"
)

// promptly is ten round trips of the clean path, and well short of any keep-alive.
const promptly = 200 * ms

// calm takes one channel through its life on an idle, clean path, where each step
// must take effect promptly. Amid other traffic a missing wake-up does not show,
// since the next packet or timer makes up for it.
func (s *simulation) calm(d dice) {
	step := func(what string, do func()) {
		s.sleep(promptly + d.upTo(promptly)) // the last step's acknowledgements pass
		start := time.Now()
		do()
		s.check(time.Since(start) <= promptly, "%s took %v on an idle path", what, time.Since(start))
	}
	var ends [2]channel.DataChannel
	opener, sender, closer := d.IntN(2), d.IntN(2), d.IntN(2)
	step("opening a channel", func() {
		ends[opener] = s.open(s.conn(opener), s.anyType(d))
		ends[1-opener] = s.accept(s.conn(1 - opener))
	})
	step("a message", func() {
		s.send(ends[sender], 0, oneOf(d, headerSize, 3000))
		s.expect(ends[1-sender], 0)
	})
	step("closing a channel", func() {
		s.ok(ends[closer].Shutdown(s.ctx))
		s.expectEOF(ends[1-closer])
		s.expectEOF(ends[closer])
	})
}

// lastWord loses the one packet of a channel's last message, and lets its close
// through. Random loss seldom separates the two.
func (s *simulation) lastWord(d dice) {
	closer := d.IntN(2)
	var ends [2]channel.DataChannel
	ends[0], ends[1] = s.pair(channel.Config{Unordered: d.chance(0.5)})
	s.settle()
	s.path.Set(blackout)
	s.send(ends[closer], 0, 100)
	s.sleep(5 * ms)
	s.path.Set(clean)
	s.ok(ends[closer].Close())
	s.expect(ends[1-closer], 0)
	s.expectEOF(ends[1-closer])
	s.ok(ends[1-closer].Shutdown(s.ctx))
	s.expectEOF(ends[closer])
}
