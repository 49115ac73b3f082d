package congestion

import (
	"slices"
	"time"
)

// bounds are what losses have shown the path not to bear: in the last rounds,
// and when it was last probed.
type bounds struct{ shortRate, shortVolume, longVolume float64 }

// bbrModel is BBR's picture of the path.
type bbrModel struct {
	maxRates [2]float64 // of the last probing cycle, and of this one

	minRTT, minRTTAt time.Duration
	probeRTTVolume   float64 // by the last minRTT that expired

	// How much more than the rate explains was acknowledged at once, by round.
	extras     [bbrExtraRounds]float64
	extraSince time.Duration
	extraBytes float64

	bounds
	undo                   bounds
	undoStartup, undoProbe bool // this recovery ended Startup, or a probe

	lossRounds               rounds
	lossInRound              bool
	lossEvents               int
	lastLossAt               time.Duration
	latestRate, latestVolume float64

	plateau       float64
	plateauRounds int
	filledPipe    bool
}

func (m *bbrModel) maxRate() float64 { return max(m.maxRates[0], m.maxRates[1]) }

func (m *bbrModel) bandwidth() float64 { return min(m.maxRate(), m.shortRate) }

func (m *bbrModel) extraAcked() float64 { return slices.Max(m.extras[:]) }

func (m *bbrModel) resetPlateau(rate float64) { m.plateau, m.plateauRounds = rate, 0 }

func (m *bbrModel) onPlateau() bool { return m.plateauRounds >= bbrFullRounds }

func (m *bbrModel) resetShortTerm() { m.shortRate, m.shortVolume = unbounded, unbounded }

func (b *BBR) updateModel(a *Ack) {
	volume := float64(b.delivery.delivered - a.Newest.delivered)
	b.latestRate, b.latestVolume = max(b.latestRate, a.Rate), max(b.latestVolume, volume)
	if a.Rate >= b.maxRate() || !a.Newest.appLimited {
		b.maxRates[1] = max(b.maxRates[1], a.Rate)
	}
	lossRoundOver := b.lossRounds.next(a, b.delivery)
	if lossRoundOver {
		b.endLossRound(a)
	}
	b.updateAggregation(a)
	b.updatePlateau(a)
	b.updateState(a)
	b.updateProbeRTT(a, b.updateMinRTT(a))
	if lossRoundOver {
		b.latestRate, b.latestVolume = a.Rate, volume
	}
}

// endLossRound responds to the losses of one round.
func (b *BBR) endLossRound(a *Ack) {
	switch {
	case !b.lossInRound, b.state == probeRefill, b.state == probeUp:
	case b.state == startup:
		if b.lossEvents >= bbrStartupLoss && b.tooMuchLoss(&a.Newest) {
			b.filledPipe, b.undoStartup = true, true
			b.longVolume = max(b.bdp(b.maxRate(), 1), b.latestVolume)
		}
	default:
		if b.shortRate == unbounded {
			b.shortRate, b.shortVolume = b.maxRate(), b.window
		}
		b.shortRate = max(b.latestRate, bbrBeta*b.shortRate)
		b.shortVolume = max(b.latestVolume, bbrBeta*b.shortVolume)
	}
	b.lossInRound, b.lossEvents = false, 0
}

// tooMuchLoss judges the losses since a packet left against its flight.
func (b *BBR) tooMuchLoss(p *Stamp) bool {
	return float64(b.delivery.lost-p.lost) > bbrLossThreshold*float64(p.inFlight)
}

func (b *BBR) noteLoss(l *Loss) {
	if !b.lossInRound {
		b.lossRounds.start(b.delivery)
	}
	if !b.lossInRound || l.Now != b.lastLossAt {
		b.lossEvents++
	}
	b.lossInRound, b.lastLossAt = true, l.Now
	if !b.probeSamples || !b.tooMuchLoss(&l.Stamp) {
		return
	}
	// The probe went too far. Find the volume at which losses crossed the threshold.
	b.probeSamples, b.tooHigh = false, true
	if !l.Stamp.appLimited {
		before := float64(l.Stamp.inFlight - l.Bytes)
		lostBefore := float64(b.delivery.lost-l.Stamp.lost) - float64(l.Bytes)
		crossing := before + (bbrLossThreshold*before-lostBefore)/(1-bbrLossThreshold)
		b.longVolume = max(crossing, bbrBeta*b.targetVolume())
	}
	if b.state == probeUp {
		b.undoProbe = true
		b.startDown(l.Now)
	}
}

func (b *BBR) updateAggregation(a *Ack) {
	expected := b.bandwidth() * (a.Now - b.extraSince).Seconds()
	if b.extraBytes <= expected {
		b.extraBytes, b.extraSince, expected = 0, a.Now, 0
	}
	b.extraBytes += float64(a.Bytes)
	slot := &b.extras[b.round%bbrExtraRounds]
	if b.roundStart {
		if *slot = 0; !b.filledPipe { // Startup remembers one round
			clear(b.extras[:])
		}
	}
	*slot = max(*slot, min(b.extraBytes-expected, b.window))
}

func (b *BBR) updatePlateau(a *Ack) {
	switch {
	case b.onPlateau() || !b.roundStart || a.Newest.appLimited || a.Rate == 0:
	case a.Rate >= bbrFullGrowth*b.plateau:
		b.resetPlateau(a.Rate)
	default:
		b.plateauRounds++
		b.filledPipe = b.filledPipe || b.onPlateau()
	}
}

// updateMinRTT reports whether it is time for ProbeRTT.
func (b *BBR) updateMinRTT(a *Ack) (expired bool) {
	if expired = a.Now > b.minRTTAt+bbrMinRTTWindow; expired {
		// The next sample includes the queue that ProbeRTT is to drain.
		b.probeRTTVolume = b.bdp(b.bandwidth(), bbrGains[probeRTT].window)
	}
	if a.RTT > 0 && (a.RTT < b.minRTT || expired) {
		b.minRTT, b.minRTTAt = a.RTT, a.Now
	}
	return expired
}
