package congestion

import (
	"math"
	"time"
)

// Never is the moment of a timer that is not running.
const Never time.Duration = math.MaxInt64

// initialPackets is the first window (RFC 6928).
const initialPackets = 10

// Controller is a congestion controller. Sizes are in bytes.
type Controller interface {
	// Window returns how much may be in flight.
	Window() int

	// Rate returns the pacing rate, in bytes per second.
	Rate() float64

	// Burst returns how much may leave at once, however low the rate.
	Burst() int

	// SetPacketSize follows the path MTU.
	SetPacketSize(size int)

	// OnIdleEnd says that sending resumes, after a lack of data emptied the path.
	OnIdleEnd(now time.Duration)

	// OnAck is called for each acknowledgement of something new, after OnLoss for
	// the losses that it revealed.
	OnAck(*Ack)

	// OnLoss is called for each lost packet.
	OnLoss(*Loss)

	// OnTimeout says that the retransmission timer expired.
	OnTimeout(now time.Duration)

	// Undo says that nothing was lost after all since the recovery began.
	Undo(now time.Duration)
}

// Ack describes one acknowledgement.
type Ack struct {
	Now time.Duration

	// Bytes is what it newly acknowledges, and InFlight what remains.
	Bytes, InFlight int

	// RTT is zero if the acknowledgement gave no sample.
	RTT time.Duration

	// Recovering is whether it is for data sent before the last reduction.
	Recovering bool

	// Newest is the stamp of the last sent of the packets that it acknowledges.
	Newest Stamp

	// Rate is the delivery rate in bytes per second, or zero without a sample.
	Rate float64
}

// Loss describes one lost packet.
type Loss struct {
	Now   time.Duration
	Bytes int
	Stamp Stamp

	// First is whether it begins a recovery.
	First bool
}

// RTT estimates the round-trip time (RFC 9260 §6.3.1).
type RTT struct {
	Smoothed, Variation, Min time.Duration
	measured                 bool
}

// NewRTT returns an estimator that assumes 100 ms, a common path across the
// Internet, until it has a sample.
func NewRTT() RTT {
	const guess = 100 * time.Millisecond
	return RTT{Smoothed: guess, Variation: guess / 2, Min: guess}
}

// Add takes a sample.
func (r *RTT) Add(sample time.Duration) {
	sample = max(sample, time.Microsecond) // it is a divisor
	if !r.measured {
		*r = RTT{Smoothed: sample, Variation: sample / 2, Min: sample, measured: true}
		return
	}
	r.Min = min(r.Min, sample)
	r.Variation += ((r.Smoothed - sample).Abs() - r.Variation) / 4
	r.Smoothed += (sample - r.Smoothed) / 8
}

// Timeout returns the retransmission timeout after that many expiries in a row.
//
// Its floor covers a peer that delays acknowledgements by 200 ms. Its ceiling is
// low, so that flow resumes soon after an outage; one packet in that time
// congests nothing.
func (r *RTT) Timeout(expiries int) time.Duration {
	const floor, ceiling = 250 * time.Millisecond, 1500 * time.Millisecond
	rto := r.Smoothed + max(4*r.Variation, floor)
	return min(rto<<min(expiries, 4), max(ceiling, rto+r.Smoothed))
}
