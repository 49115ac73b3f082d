package congestion

import (
	"math"
	"slices"
	"testing"
	"time"
)

const (
	ms   = time.Millisecond
	size = 1000
)

// pipe is a bottleneck with an endless queue, fed by a controller.
type pipe struct {
	rtt      RTT
	delivery Delivery
	cc       Controller
	pacer    Pacer

	delay, perPacket time.Duration
	now, busyUntil   time.Duration
	flight           []inPipe
}

type inPipe struct {
	Stamp
	ackAt time.Duration
}

// newPipe returns a path of 1 MB/s and 100 ms, which holds 100 packets.
func newPipe() *pipe {
	p := &pipe{rtt: NewRTT(), delay: 100 * ms, perPacket: ms}
	p.rtt.Add(p.delay)
	return p
}

func (p *pipe) run(d time.Duration, each func()) {
	for end := p.now + d; p.now < end; p.now += ms / 4 {
		for len(p.flight) > 0 && p.flight[0].ackAt <= p.now {
			a := Ack{Now: p.now, Bytes: size, InFlight: (len(p.flight) - 1) * size, Newest: p.flight[0].Stamp}
			a.RTT, p.flight = p.now-a.Newest.At, p.flight[1:]
			p.rtt.Add(a.RTT)
			p.delivery.Acked(&a, p.rtt.Min, true)
			p.cc.OnAck(&a)
		}
		for len(p.flight)*size < p.cc.Window() && p.pacer.Ready(p.now, p.cc.Rate(), p.cc.Burst()) == p.now {
			p.busyUntil = max(p.busyUntil, p.now) + p.perPacket
			p.flight = append(p.flight, inPipe{p.delivery.Stamp(p.now, len(p.flight)*size, size), p.busyUntil + p.delay})
			p.pacer.Sent(size)
		}
		if each != nil {
			each()
		}
	}
}

func within(t *testing.T, what string, got, least, most float64) {
	t.Helper()
	if got < least || got > most {
		t.Errorf("%s is %v, want %v to %v", what, got, least, most)
	}
}

func TestCubicLeavesSlowStartWhenTheQueueGrows(t *testing.T) {
	p := newPipe()
	c := NewCubic(&p.rtt, &p.delivery, size)
	p.cc = c
	p.run(1500*ms, nil)
	within(t, "the threshold in packets", c.threshold/size, 100, 225)
}

func TestCubicLeavesAnEndlessQueueAlone(t *testing.T) {
	for delay, want := range map[time.Duration]float64{ms: bloatWindow, 20 * ms: bloatFactor * 1000 * size} {
		p := &pipe{rtt: NewRTT(), delay: delay, perPacket: ms / 50}
		c := NewCubic(&p.rtt, &p.delivery, size)
		p.cc, c.threshold = c, 1<<30
		p.run(time.Second, nil)
		within(t, "the window", c.window, want, 2.5*want) // the round trip tells of it a round late
	}
}

func TestCubicReturnsToItsPeakInKSeconds(t *testing.T) {
	p := newPipe()
	p.perPacket = ms / 100
	c := NewCubic(&p.rtt, &p.delivery, size)
	p.cc, c.window, c.threshold = c, 1000*size, 1000*size
	c.OnLoss(&Loss{First: true})
	c.OnLoss(&Loss{})
	within(t, "the window after one recovery", c.window/size, 700, 700)
	k := time.Duration(math.Cbrt(300/cubicC) * float64(time.Second))
	p.run(k/2, nil)
	within(t, "the window halfway", c.window/size, 950, 975)
	p.run(k/2, nil)
	within(t, "the window at K", c.window/size, 995, 1005)
	p.run(k, nil)
	within(t, "the window at 2K", c.window/size, 1250, 1350)

	before := c.window
	c.OnTimeout(p.now)
	c.OnTimeout(p.now)
	within(t, "the window after timeouts", c.window, size, size)
	within(t, "the threshold after timeouts", c.threshold/before, 0.699, 0.701)
	c.Undo(p.now)
	within(t, "the window after Undo", c.window, before, before)
	c.OnIdleEnd(p.now + time.Minute)
	within(t, "the window after a long pause", c.window/size, initialPackets, initialPackets)
}

func TestBBRModelsThePathAndCycles(t *testing.T) {
	p := newPipe()
	b := NewBBR(&p.rtt, &p.delivery, size, 0, 1)
	p.cc = b
	spent, queued := map[bbrState]time.Duration{}, 0.0
	p.run(20*time.Second, func() {
		spent[b.state] += ms / 4
		queued += float64(max(p.busyUntil-p.now, 0)/ms) / 80_000
	})
	within(t, "the bandwidth", b.maxRate(), 0.98e6, 1.02e6)
	within(t, "the least round trip in ms", float64(b.minRTT/ms), 100, 103)
	within(t, "the mean queue in packets", queued, 0, 25)
	if len(spent) != len(bbrGains) || spent[probeCruise] < 8*time.Second {
		t.Errorf("time by state: %v", spent)
	}
	p.perPacket *= 2
	p.run(15*time.Second, nil)
	within(t, "the bandwidth after it halved", b.maxRate(), 0.48e6, 0.52e6)
}

func TestBBRProbesTheRoundTripEveryTenSeconds(t *testing.T) {
	p := newPipe()
	b := NewBBR(&p.rtt, &p.delivery, size, 0, 1)
	p.cc = b
	p.run(5*time.Second, nil)
	p.delay *= 3
	for b.state != probeRTT {
		p.run(ms, nil)
	}
	within(t, "seconds until ProbeRTT", p.now.Seconds(), 10, 10.5)
	within(t, "the window in packets, by the old round trip", b.window/size, bbrMinPackets, 51)
	p.run(2*time.Second, nil)
	within(t, "the least round trip in ms", float64(b.minRTT/ms), 300, 303)
}

func TestBBRStopsProbingAtHeavyLoss(t *testing.T) {
	p := newPipe()
	b := NewBBR(&p.rtt, &p.delivery, size, 0, 1)
	p.cc = b
	for b.state != probeUp {
		p.run(ms, nil)
	}
	p.run(100*ms, nil)
	for i, f := range p.flight[len(p.flight)-4:] {
		if i < 2 && b.state != probeUp {
			t.Fatalf("%d losses in %d packets ended the probe", i, len(p.flight))
		}
		p.delivery.Lost(size)
		b.OnLoss(&Loss{Now: p.now, Bytes: size, Stamp: f.Stamp, First: i == 0})
	}
	if b.state != probeDown {
		t.Errorf("state %d after 4 losses in %d packets", b.state, len(p.flight))
	}
	within(t, "the long-term volume in packets", b.longVolume/size, 70, float64(len(p.flight)))

	// The next probe is brief, and a full one follows it without the usual wait.
	var states []bbrState
	entered := map[int]time.Duration{}
	p.run(5*time.Second, func() {
		if b.state != probeRTT && (len(states) == 0 || states[len(states)-1] != b.state) {
			entered[len(states)], states = p.now, append(states, b.state)
		}
	})
	next := slices.Index(states, probeUp)
	again := next + 1 + slices.Index(states[next+1:], probeUp)
	if next < 0 || again == next || entered[again]-entered[next] > time.Second {
		t.Errorf("states %v, entered at %v", states, entered)
	}
}

func TestBBRProbesOnWhileItsOwnBoundHoldsIt(t *testing.T) {
	p := newPipe()
	b := NewBBR(&p.rtt, &p.delivery, size, 0, 1)
	p.cc = b
	for b.state != probeCruise {
		p.run(ms, nil)
	}
	for b.state != probeUp {
		b.longVolume = 50 * size // half of what the path holds
		p.run(ms, nil)
	}
	for b.state == probeUp {
		p.run(ms, nil)
	}
	within(t, "the long-term volume in packets", b.longVolume/size, 100, 300)
}

func TestPacerKeepsItsRate(t *testing.T) {
	var p Pacer
	sent := 0
	for now := time.Duration(0); now < time.Second; {
		if at := p.Ready(now, 1e7, 2*size); at > now {
			now = at + ms/2 // timers are late
		} else {
			p.Sent(size)
			sent += size
		}
	}
	within(t, "bytes in a second", float64(sent), 0.99e7, 1.01e7)
}
