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
// does before the queue overflows.
//
// It is RFC 9406 with two changes. Paced packets show a queue as soon as it forms,
// so it judges every few samples instead of every round, in which the window
// would double once more. And a queue that keeps growing ends slow start at once.
type hystart struct {
	least       time.Duration // of all samples
	recent      time.Duration // of the last few
	samples     int
	cautious    bool
	rounds      rounds
	cautiousFor int // rounds
}

func (h *hystart) reset() { *h = hystart{least: Never, recent: Never} }

func (h *hystart) divisor() float64 {
	if h.cautious {
		return cautiousDivisor
	}
	return 1
}

// over reports whether slow start ends with a.
func (h *hystart) over(a *Ack, d *Delivery) bool {
	if a.Newest.appLimited { // any queue is somebody else's
		return false
	}
	if h.rounds.next(a, d) && h.cautious {
		h.cautiousFor++
	}
	if a.RTT == 0 {
		return false
	}
	h.least, h.recent = min(h.least, a.RTT), min(h.recent, a.RTT)
	if h.samples++; h.samples < hystartSamples {
		return false
	}
	rise := h.recent - h.least
	h.recent, h.samples = Never, 0
	if h.cautious = rise >= min(max(h.least/8, hystartMinRise), hystartMaxRise); !h.cautious {
		h.cautiousFor = 0 // an earlier rise was jitter
	}
	if h.cautiousFor < cautiousMaxRounds && rise < max(h.least/4, 2*hystartMaxRise) {
		return false
	}
	h.reset()
	return true
}
