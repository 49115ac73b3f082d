package congestion

import "time"

// bbrCycle is BBR's place in its cycle of probes.
type bbrCycle struct {
	probeAt          time.Duration // when bandwidth is next probed, at the latest
	roundsSinceProbe int
	probeSamples     bool    // acknowledgements are of packets sent while probing
	probeEnding      bool    // those will end with this round
	upRounds         int     // of growth of the long-term volume
	upCost           float64 // bytes to be acknowledged for one byte of growth
	full, wasFull    bool    // the window was used up, in this round and the last

	// After a probe that lost too much, the next only touches the long-term volume.
	// If that goes well a full one follows at once (§5.3.3.6).
	tooHigh, precautionary bool

	drainRound int

	probeRTTEnd   time.Duration // zero until the volume in flight is low
	probeRTTRound bool
}

func (b *BBR) probingBandwidth() bool { return b.state >= probeDown && b.state <= probeUp }

func (b *BBR) updateState(a *Ack) {
	inFlight := float64(a.InFlight)
	drained := inFlight <= b.quantize(b.bdp(b.maxRate(), 1))
	if b.state == startup && b.filledPipe {
		b.state, b.drainRound = drain, b.round
	}
	if b.state == drain && (drained || b.round > b.drainRound+bbrDrainRounds) {
		b.startDown(a.Now)
	}
	if !b.filledPipe {
		return
	}
	if b.probeEnding && b.roundStart && b.endProbe(a) {
		return
	}
	held := b.heldByLongTerm() // the window follows a raise only after this call
	b.raiseLongTerm(a)
	switch b.state {
	case probeDown, probeCruise:
		if b.timeToProbe(a.Now) {
			b.startRefill()
		} else if drained && inFlight <= b.withHeadroom() {
			b.state = probeCruise
		}
	case probeRefill:
		if b.roundStart {
			b.state, b.probeSamples = probeUp, true
			b.rounds.start(b.delivery)
			b.resetPlateau(a.Rate)
			b.steepen()
		}
	case probeUp:
		b.precautionary = b.tooHigh && inFlight+float64(a.Bytes) >= b.longVolume
		if !b.precautionary && held {
			b.resetPlateau(a.Rate) // it is not the path that holds the rate down
		} else if b.precautionary || b.onPlateau() {
			b.tooHigh = false
			b.startDown(a.Now)
		}
	}
}

// timeToProbe is true after some seconds, or sooner if a Reno flow would by now
// have probed as far.
func (b *BBR) timeToProbe(now time.Duration) bool {
	return now > b.probeAt || float64(b.roundsSinceProbe) >= min(b.targetVolume()/b.packet, bbrMaxRenoRound)
}

func (b *BBR) startDown(now time.Duration) {
	b.state, b.probeEnding = probeDown, true
	b.lossInRound, b.latestRate, b.latestVolume = false, 0, 0
	b.roundsSinceProbe = b.random.IntN(2)
	b.probeAt = now + 2*time.Second + time.Duration(b.random.Int64N(int64(time.Second)))
	b.rounds.start(b.delivery)
	b.roundStart = false
}

func (b *BBR) startRefill() {
	b.state, b.upRounds, b.probeEnding, b.precautionary = probeRefill, 0, false, false
	b.resetShortTerm()
	b.rounds.start(b.delivery)
}

func (b *BBR) heldByLongTerm() bool { return (b.full || b.wasFull) && b.window >= b.longVolume }

// endProbe is called once a probe's packets are accounted for. It reports whether
// the next probe has begun.
func (b *BBR) endProbe(a *Ack) bool {
	b.probeEnding, b.probeSamples = false, false
	if !b.probingBandwidth() {
		return false
	}
	if !a.Newest.appLimited && b.maxRates[1] > 0 {
		b.maxRates = [2]float64{b.maxRates[1], 0}
	}
	again := b.precautionary && !b.tooHigh
	if again {
		b.startRefill()
	}
	return again
}

// raiseLongTerm raises the long-term volume while the path bears it.
func (b *BBR) raiseLongTerm(a *Ack) {
	if b.longVolume == unbounded || b.tooMuchLoss(&a.Newest) {
		return
	}
	b.longVolume = max(b.longVolume, float64(a.Newest.inFlight))
	if b.state == probeUp && b.heldByLongTerm() {
		b.longVolume += float64(a.Bytes) / b.upCost
		if b.roundStart {
			b.steepen()
		}
	}
}

// steepen doubles the growth of the long-term volume, from one packet a round.
func (b *BBR) steepen() {
	b.upCost = max(b.window/(b.packet*float64(int(1)<<b.upRounds)), 1)
	b.upRounds = min(b.upRounds+1, 30)
}

func (b *BBR) updateProbeRTT(a *Ack, expired bool) {
	if b.state != probeRTT && expired && !b.idleRestart {
		b.saveWindow()
		b.state, b.probeRTTEnd, b.probeEnding = probeRTT, 0, true
		b.rounds.start(b.delivery)
	}
	b.idleRestart = false
	if b.state != probeRTT {
		return
	}
	b.delivery.Limit(a.InFlight)
	if b.probeRTTEnd != 0 {
		if b.probeRTTRound = b.probeRTTRound || b.roundStart; b.probeRTTRound {
			b.maybeEndProbeRTT(a.Now)
		}
	} else if float64(a.InFlight) <= b.probeRTTWindow() {
		b.probeRTTEnd, b.probeRTTRound = a.Now+bbrProbeRTTDuration, false
		b.rounds.start(b.delivery)
	}
}

func (b *BBR) maybeEndProbeRTT(now time.Duration) {
	if b.probeRTTEnd == 0 || now <= b.probeRTTEnd {
		return
	}
	b.minRTTAt, b.window = now, max(b.window, b.savedWindow)
	b.resetShortTerm()
	if b.state = startup; b.filledPipe {
		b.startDown(now)
		b.state = probeCruise
	}
}
