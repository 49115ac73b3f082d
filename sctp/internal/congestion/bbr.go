package congestion

import (
	"math"
	"math/rand/v2"
	"time"
)

// The constants of draft-ietf-ccwg-bbr-07.
const (
	bbrLossThreshold = 0.02
	bbrBeta          = 0.7
	bbrHeadroom      = 0.15
	bbrPacingMargin  = 0.01
	bbrMinPackets    = 4

	bbrMinRTTWindow     = 10 * time.Second // all flows must agree on it (§5.3.4.2)
	bbrProbeRTTDuration = 200 * time.Millisecond

	bbrFullGrowth   = 1.25 // the pipe is full when the rate grows by less,
	bbrFullRounds   = 3    // for this many rounds
	bbrStartupLoss  = 6    // separate losses in a round that end Startup
	bbrExtraRounds  = 10   // how long aggregation is remembered
	bbrDrainRounds  = 3    // after which Drain gives up
	bbrMaxRenoRound = 63
)

var unbounded = math.Inf(1)

type bbrState uint8

const (
	startup bbrState = iota
	drain
	probeDown
	probeCruise
	probeRefill
	probeUp
	probeRTT
)

var bbrGains = [...]struct{ pacing, window float64 }{
	startup:     {2.77, 2},
	drain:       {0.5, 2},
	probeDown:   {0.9, 2},
	probeCruise: {1, 2},
	probeRefill: {1, 2},
	probeUp:     {1.25, 2.25},
	probeRTT:    {1, 0.5},
}

// BBR is version 3 of the controller of draft-ietf-ccwg-bbr. This file turns its
// model of the path into a rate and a window; bbr_model.go keeps the model, and
// bbr_states.go decides when to probe.
type BBR struct {
	rtt      *RTT
	delivery *Delivery
	random   *rand.Rand
	packet   float64

	state        bbrState
	window, rate float64
	savedWindow  float64 // from before a recovery or ProbeRTT
	recovering   bool
	idleRestart  bool

	rounds     rounds
	round      int
	roundStart bool

	bbrModel
	bbrCycle
}

// NewBBR returns a controller in Startup. The seed spreads its probes.
func NewBBR(rtt *RTT, delivery *Delivery, packetSize int, now time.Duration, seed uint64) *BBR {
	b := &BBR{rtt: rtt, delivery: delivery, packet: float64(packetSize), random: rand.New(rand.NewPCG(seed, 0))}
	b.window = initialPackets * b.packet
	b.rate = bbrGains[startup].pacing * b.window / rtt.Smoothed.Seconds()
	b.minRTT, b.minRTTAt = Never, now
	b.bounds = bounds{unbounded, unbounded, unbounded}
	b.extraSince = now
	return b
}

// Window implements [Controller].
func (b *BBR) Window() int { return int(b.window) }

// Rate implements [Controller].
func (b *BBR) Rate() float64 { return b.rate }

// Burst implements [Controller]. It is the least send quantum (§5.6.3). With more,
// flows that share a queue lose more packets and even out later.
func (b *BBR) Burst() int { return 2 * int(b.packet) }

// SetPacketSize implements [Controller].
func (b *BBR) SetPacketSize(size int) { b.packet = float64(size) }

// OnIdleEnd implements [Controller].
func (b *BBR) OnIdleEnd(now time.Duration) {
	b.idleRestart, b.extraSince = true, now
	if b.probingBandwidth() {
		b.setRate(1)
	} else if b.state == probeRTT {
		b.maybeEndProbeRTT(now)
	}
}

// OnAck implements [Controller].
func (b *BBR) OnAck(a *Ack) {
	if b.roundStart = b.rounds.next(a, b.delivery); b.roundStart {
		b.round++
		b.roundsSinceProbe++
		b.wasFull, b.full = b.full, false
	}
	b.full = b.full || float64(a.InFlight+a.Bytes)+b.packet >= b.window
	if b.recovering && !a.Recovering {
		b.recovering, b.window = false, max(b.window, b.savedWindow)
	}
	b.updateModel(a)
	b.setRate(bbrGains[b.state].pacing)
	b.setWindow(float64(a.Bytes))
}

// OnLoss implements [Controller].
func (b *BBR) OnLoss(l *Loss) {
	if l.First {
		b.beginRecovery()
	}
	b.noteLoss(l)
}

// OnTimeout implements [Controller].
func (b *BBR) OnTimeout(time.Duration) {
	b.beginRecovery()
	b.window = b.packet
}

func (b *BBR) beginRecovery() {
	b.saveWindow()
	b.recovering = true
	b.undo, b.undoStartup, b.undoProbe = b.bounds, false, false
}

// Undo implements [Controller].
func (b *BBR) Undo(time.Duration) {
	b.window, b.recovering = max(b.window, b.savedWindow), false
	b.lossInRound, b.lossEvents = false, 0
	b.shortRate = max(b.shortRate, b.undo.shortRate)
	b.shortVolume = max(b.shortVolume, b.undo.shortVolume)
	b.longVolume = max(b.longVolume, b.undo.longVolume)
	b.resetPlateau(0)
	b.filledPipe = b.filledPipe && !b.undoStartup
	switch {
	case b.state == probeRTT:
	case b.undoStartup:
		b.state = startup
	case b.undoProbe && b.state != probeUp:
		b.startRefill()
	}
	b.undoStartup, b.undoProbe = false, false
}

func (b *BBR) saveWindow() {
	if b.recovering || b.state == probeRTT {
		b.savedWindow = max(b.savedWindow, b.window)
	} else {
		b.savedWindow = b.window
	}
}

func (b *BBR) setRate(gain float64) {
	if rate := gain * b.bandwidth() * (1 - bbrPacingMargin); b.filledPipe || rate > b.rate {
		// A model made of an outage's samples must not stop all sending.
		b.rate = max(rate, bbrMinPackets*b.packet)
	}
}

func (b *BBR) setWindow(acked float64) {
	target := b.quantize(b.bdp(b.bandwidth(), bbrGains[b.state].window) + b.extraAcked())
	if b.filledPipe {
		b.window = min(b.window+acked, target)
	} else if b.window < target || float64(b.delivery.delivered) < initialPackets*b.packet {
		b.window += acked
	}
	limit := b.shortVolume
	switch b.state {
	case probeRTT:
		limit = min(limit, b.withHeadroom(), b.probeRTTWindow())
	case probeCruise:
		limit = min(limit, b.withHeadroom())
	case drain, probeDown, probeRefill, probeUp:
		limit = min(limit, b.longVolume)
	}
	b.window = max(min(b.window, limit), bbrMinPackets*b.packet)
}

func (b *BBR) bdp(bandwidth, gain float64) float64 {
	if b.minRTT == Never {
		return initialPackets * b.packet
	}
	return gain * bandwidth * b.minRTT.Seconds()
}

// quantize raises a volume to what keeps the path busy with the pacer's bursts.
func (b *BBR) quantize(volume float64) float64 {
	volume = max(volume, 3*max(b.rate*quantum.Seconds(), float64(b.Burst())))
	if b.state == probeUp {
		volume += 2 * b.packet
	}
	return volume
}

// withHeadroom returns a volume that leaves other flows room to grow.
func (b *BBR) withHeadroom() float64 {
	return max(min(b.longVolume-b.packet, (1-bbrHeadroom)*b.longVolume), bbrMinPackets*b.packet)
}

func (b *BBR) probeRTTWindow() float64 {
	return max(min(b.bdp(b.bandwidth(), bbrGains[probeRTT].window), b.probeRTTVolume), bbrMinPackets*b.packet)
}

// targetVolume is what the flow means to keep in flight.
func (b *BBR) targetVolume() float64 { return min(b.bdp(b.bandwidth(), 1), b.window) }
