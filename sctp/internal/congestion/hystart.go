package congestion

import "time"

// The constants of RFC 9406 §4.3.
const (
	hystartSamples    = 8
	hystartMinRise    = 4 * time.Millisecond
	hystartMaxRise    = 16 * time.Millisecond
	cautiousDivisor   = 4
	cautiousMaxRounds = 5
)

// hystart slows the first slow start when the round-trip time rises, which it
// does before the queue overflows (RFC 9406).
type hystart struct {
	rounds        rounds
	last, current time.Duration // the least samples of two rounds
	samples       int
	baseline      time.Duration // the sample that made us cautious, or zero
	cautiousFor   int           // rounds
}

func (h *hystart) reset() { *h = hystart{last: Never, current: Never} }

func (h *hystart) cautious() bool { return h.baseline != 0 }

func (h *hystart) divisor() float64 {
	if h.cautious() {
		return cautiousDivisor
	}
	return 1
}

// over reports whether slow start ends with a.
func (h *hystart) over(a *Ack, d *Delivery) bool {
	if h.rounds.next(a, d) {
		h.last, h.current, h.samples = h.current, Never, 0
		if h.cautious() {
			if h.cautiousFor++; h.cautiousFor >= cautiousMaxRounds {
				h.reset()
				return true
			}
		}
	}
	if a.RTT == 0 {
		return false
	}
	h.current = min(h.current, a.RTT)
	switch h.samples++; {
	case h.samples < hystartSamples || h.last == Never:
	case h.cautious():
		if h.current < h.baseline { // the rise was jitter
			h.baseline = 0
		}
	case h.current >= h.last+min(max(h.last/8, hystartMinRise), hystartMaxRise):
		h.baseline, h.cautiousFor = h.current, 0
	}
	return false
}
