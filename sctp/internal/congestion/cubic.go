package congestion

import (
	"math"
	"time"
)

// The constants of RFC 9438 §4.1.
const (
	cubicC     = 0.4
	cubicBeta  = 0.7
	cubicAlpha = 3 * (1 - cubicBeta) / (1 + cubicBeta)
)

// A window stops growing at bloatWindow while the round trip is bloatFactor times
// its least. More would only lengthen a queue, and take memory at both ends. On a
// short path that queue is the receiver's own, which holds megabytes.
const (
	bloatWindow = 2 << 20
	bloatFactor = 4
)

// Cubic is the controller of RFC 9438, with the slow start of RFC 9406.
type Cubic struct {
	cubicState
	before cubicState // for Undo

	rtt      *RTT
	delivery *Delivery
	packet   float64
	timedOut bool // and nothing has been acknowledged since
	lastAck  time.Duration
	hystart  hystart
}

type cubicState struct {
	window, threshold float64
	peak              float64       // W_max
	reno              float64       // W_est
	k                 float64       // seconds from the epoch to the peak
	age               time.Duration // of the epoch, while the window was in use
	inEpoch           bool
}

// NewCubic returns a controller in slow start.
func NewCubic(rtt *RTT, delivery *Delivery, packetSize int) *Cubic {
	c := &Cubic{rtt: rtt, delivery: delivery, packet: float64(packetSize)}
	c.window, c.threshold = initialPackets*c.packet, math.Inf(1)
	c.hystart.reset()
	return c
}

// Window implements [Controller].
func (c *Cubic) Window() int { return int(c.window) }

// Rate implements [Controller]. It runs ahead of the window, so that pacing
// never keeps the window from growing.
func (c *Cubic) Rate() float64 {
	gain := 1.25
	if c.window < c.threshold && !c.hystart.cautious {
		gain = 1.5 // doubling every round trip takes 2 ln 2, and more would make bursts
	}
	return gain * c.window / c.rtt.Smoothed.Seconds()
}

// Burst implements [Controller]. It is the first window, as in RFC 9002 §7.7.
func (c *Cubic) Burst() int { return initialPackets * int(c.packet) }

// SetPacketSize implements [Controller].
func (c *Cubic) SetPacketSize(size int) {
	c.packet = float64(size)
	if math.IsInf(c.threshold, 1) {
		c.window = max(c.window, initialPackets*c.packet)
	}
}

// OnIdleEnd implements [Controller]. An unused window is halved for each timeout
// that has passed (RFC 9260 §7.2.1).
func (c *Cubic) OnIdleEnd(now time.Duration) {
	halvings := min((now-c.lastAck)/max(c.rtt.Timeout(0), time.Second), 32)
	if floor := initialPackets * c.packet; halvings > 0 && c.window > floor {
		c.threshold = max(c.threshold, c.window*3/4)
		c.window = max(floor, math.Ldexp(c.window, -int(halvings)))
		c.inEpoch = false
	}
	c.lastAck = now
}

// OnAck implements [Controller].
func (c *Cubic) OnAck(a *Ack) {
	elapsed := min(a.Now-c.lastAck, c.rtt.Smoothed)
	c.lastAck, c.timedOut = a.Now, false
	used := float64(a.InFlight+a.Bytes) / c.window
	switch {
	case a.Recovering, c.window >= bloatWindow && c.rtt.Smoothed >= bloatFactor*c.rtt.Min:
	case c.window >= c.threshold:
		if used >= 0.75 { // a window that is not used proves nothing (§5.8)
			c.avoid(float64(a.Bytes), elapsed)
		}
	default:
		// Later slow starts have a threshold to stop at.
		if math.IsInf(c.threshold, 1) && c.hystart.over(a, c.delivery) {
			c.threshold = c.window
		} else if used >= 0.5 || !a.Newest.appLimited {
			c.window = min(c.window+float64(a.Bytes)/c.hystart.divisor(), c.threshold)
		}
	}
}

// avoid grows the window in congestion avoidance (§4.2 to §4.5).
func (c *Cubic) avoid(acked float64, elapsed time.Duration) {
	if !c.inEpoch {
		c.inEpoch, c.age, c.reno = true, 0, c.window
		c.peak = max(c.peak, c.window)
		c.k = math.Cbrt((c.peak - c.window) / c.packet / cubicC)
	}
	c.age += elapsed
	alpha := cubicAlpha
	if c.reno >= c.peak {
		alpha = 1
	}
	c.reno += alpha * c.packet * acked / c.window
	t := (c.age + c.rtt.Smoothed).Seconds() - c.k
	target := min(max(cubicC*t*t*t*c.packet+c.peak, c.window), 1.5*c.window)
	c.window = max(c.window+(target-c.window)*min(acked/c.window, 1), c.reno)
}

// OnLoss implements [Controller].
func (c *Cubic) OnLoss(l *Loss) {
	if l.First {
		c.reduce()
		c.window = c.threshold
	}
}

// OnTimeout implements [Controller].
func (c *Cubic) OnTimeout(time.Duration) {
	if !c.timedOut {
		c.reduce()
	}
	c.timedOut, c.window, c.peak = true, c.packet, 0
}

func (c *Cubic) reduce() {
	c.before = c.cubicState
	beta := cubicBeta
	if math.IsInf(c.threshold, 1) && !c.hystart.cautious {
		beta = 0.5 // the window has doubled since the lost packet left
	}
	if c.window < c.peak {
		c.peak = c.window * (1 + cubicBeta) / 2 // fast convergence (§4.7)
	} else {
		c.peak = c.window * beta / cubicBeta
	}
	c.threshold, c.inEpoch = max(c.window*beta, 2*c.packet), false
	c.hystart.reset()
}

// Undo implements [Controller].
func (c *Cubic) Undo(time.Duration) {
	if c.window < c.before.window {
		c.cubicState = c.before
	}
}
