package assoc

import (
	"time"

	"github.com/datachannel/datachannel/sctp/internal/congestion"
)

const (
	// maxProbes of one size are lost before it is too large: two of each style.
	maxProbes = 4

	// mtuStep is the precision of the search, about one percent of a packet.
	mtuStep = 16

	// raiseAfter is when a search that stopped short is tried again. It is less
	// than RFC 8899's ten minutes because heavy loss stops a search too.
	raiseAfter = time.Minute

	// confirmInterval spaces the probes that losses cause.
	confirmInterval = time.Second
)

// mtuSearch is path MTU discovery without ICMP (RFC 8899). Its sizes are of SCTP
// packets, and are multiples of four.
type mtuSearch struct {
	path       Path
	base, most int
	size       int    // in use
	tooLarge   int    // the least that failed
	search     uint16 // tells an earlier search's answers from this one's

	probe            int // the size being tried, or zero
	lost, unanswered int // its probes that the peer missed, and that met silence
	sentAt           time.Duration
	outstanding      bool
	at               time.Duration
	confirmAt        time.Duration

	styleKnown, usePad bool
}

func (m *mtuSearch) reset(p Path, now time.Duration) {
	m.path = p
	m.base = (min(p.BaseMTU, p.MaxMTU) - p.Overhead) &^ 3
	if m.most = m.base; p.Probe {
		m.most = (p.MaxMTU - p.Overhead) &^ 3
	}
	m.size = m.base
	m.restart(now)
}

// restart tries the largest size first, which most paths take.
func (m *mtuSearch) restart(now time.Duration) {
	m.search++
	m.tooLarge = m.most + 4
	if m.try(m.most, now); m.size == m.most {
		m.probe, m.at = 0, never
	}
}

func (m *mtuSearch) try(size int, now time.Duration) {
	m.probe, m.at, m.lost, m.unanswered, m.outstanding = size, now, 0, 0, false
}

// narrow goes on after a size has passed or failed.
func (m *mtuSearch) narrow(now time.Duration) {
	switch {
	case m.tooLarge-m.size > mtuStep:
		m.try((m.size+m.tooLarge)/2&^3, now)
	case m.size < m.most:
		m.probe, m.at = 0, now+raiseAfter
	default:
		m.probe, m.at = 0, never
	}
}

// fallBack answers a retransmission timeout, which a black hole may have caused.
// If it has not, the size is back in a round trip.
func (m *mtuSearch) fallBack(now time.Duration) bool {
	if m.size == m.base {
		return false
	}
	m.size = m.base
	m.restart(now)
	return true
}

// suspect answers a loss by confirming the size in use. Small packets can keep a
// black hole from ever causing a timeout.
func (m *mtuSearch) suspect(now time.Duration) {
	if m.size > m.base && m.probe == 0 {
		m.try(m.size, max(now, m.confirmAt))
		m.confirmAt = m.at + confirmInterval
	}
}

// next is called when the timer is due. It returns the probe to send, if size is
// not zero, and whether an earlier one went unanswered.
func (m *mtuSearch) next(now, heardAt time.Duration, rtt *congestion.RTT) (size int, usePad, retry bool) {
	switch {
	case m.probe == 0:
		m.restart(now)
	case !m.outstanding:
	case heardAt < m.sentAt:
		m.unanswered++
	case m.lost+1 < maxProbes:
		m.lost, m.unanswered = m.lost+1, 0
	default:
		if m.tooLarge = m.probe; m.probe == m.size {
			m.size = m.base
		}
		m.narrow(now)
	}
	if m.probe == 0 {
		return 0, false, false
	}
	retry = m.outstanding
	m.outstanding, m.sentAt, m.at = true, now, now+rtt.Timeout(max(m.unanswered-1, 0))
	if usePad = m.usePad; !m.styleKnown {
		usePad = (m.lost+m.unanswered)%2 == 0
	}
	return m.probe, usePad, retry
}

// passed takes the answer to a probe.
func (m *mtuSearch) passed(size int, usedPad bool, now time.Duration) {
	if size == 0 || size != m.probe {
		return
	}
	// PAD tests our direction alone, so it is kept if it ever works.
	m.size, m.usePad, m.styleKnown = size, m.usePad || usedPad, true
	m.narrow(now)
}
