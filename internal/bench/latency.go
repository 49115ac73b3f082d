package bench

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/datachannel/datachannel/channel"
)

const (
	pingSize = 64
	// timedSize and the tick make 200 kbit/s, like a game's state or a voice. Reno
	// sustains that at 5% loss, so the figure shows repair, not congestion control.
	timedSize = 256
	// tick is the time between two pings or timed messages.
	tick = 10 * time.Millisecond
)

// metronome sends a message every tick, whether or not the earlier ones have
// arrived. A sender that waited would take fewer samples just when delay is high.
type metronome struct {
	payloads
	sent []time.Time
	seen []bool

	mu      sync.Mutex
	arrived []time.Time
}

func newMetronome(size int, d time.Duration) *metronome {
	n := max(1, int(d/tick))
	return &metronome{payloads: newPayloads(size), sent: make([]time.Time, n), seen: make([]bool, n), arrived: make([]time.Time, n)}
}

func (m *metronome) send(t *trial, end End) error {
	start, buf := time.Now(), m.buffer()
	var blocked time.Time // until when the last slow Send held the next ones up
	for n := range m.sent {
		due := start.Add(time.Duration(n) * tick)
		if err := t.sleep(time.Until(due)); err != nil {
			return err
		}
		// Waiting behind a blocked Send is the subject's delay. A late timer is not.
		now := time.Now()
		if m.sent[n] = now; due.Before(blocked) {
			m.sent[n] = due
		}
		if err := end.Send(t.ctx, m.fill(buf, uint64(n))); err != nil {
			return err
		}
		if time.Since(now) > tick {
			blocked = time.Now()
		}
	}
	return nil
}

// listen notes arrivals, and closes the channel when all are there or it has failed.
func (m *metronome) listen(t *trial, end End, ordered bool) <-chan struct{} {
	done := make(chan struct{})
	t.tasks.Go(func() {
		defer close(done)
		buf := m.buffer()
		for due := range uint64(len(m.seen)) {
			message, err := end.Receive(t.ctx, buf)
			now, n := time.Now(), due
			if err == nil && ordered {
				err = m.check(message, due)
			} else if err == nil {
				n, err = m.identifyOnce(message, m.seen)
			}
			if err != nil {
				t.stop(err)
				return
			}
			m.mu.Lock()
			m.arrived[n] = now
			m.mu.Unlock()
		}
	})
	return done
}

// delays returns those of the messages that have arrived, shortest first.
func (m *metronome) delays() (delays []time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for n, at := range m.arrived {
		if !at.IsZero() {
			delays = append(delays, at.Sub(m.sent[n]))
		}
	}
	slices.Sort(delays)
	return delays
}

func (t *trial) latency() (sample, error) {
	pair, err := t.connect()
	if err != nil {
		return sample{}, err
	}
	near, far, err := t.open(pair, channel.Config{Label: "ping"})
	if err != nil {
		return sample{}, err
	}
	if !t.subject.echoes {
		t.spawn(func() error { return sendBack(t.ctx, far) })
	}
	var load *bulk
	if t.Measure == LoadedLatency {
		if load, err = t.saturate(pair, t.Size); err != nil {
			return sample{}, err
		}
	}

	start, m := time.Now(), newMetronome(pingSize, t.Duration)
	done := m.listen(t, near, true)
	if err := m.send(t, near); err != nil {
		return sample{}, err
	}
	<-done
	if err := t.ctx.Err(); err != nil {
		return sample{}, err
	}
	s := sample{delays: m.delays()}
	s.values = map[Metric]float64{P50: quantile(s.delays, 0.50), P95: quantile(s.delays, 0.95), P99: quantile(s.delays, 0.99)}
	if t.Path.RTT > 0 {
		s.values[P95Trips] = s.values[P95] / milliseconds(t.Path.RTT)
	}
	if load != nil {
		s.values[Goodput] = load.goodput(load.arrived.Load(), time.Since(start))
	}
	return s, nil
}

// sendBack returns pings to their sender.
func sendBack(ctx context.Context, end End) error {
	buf := make([]byte, pingSize)
	for {
		message, err := end.Receive(ctx, buf)
		if err != nil {
			return err
		}
		if err := end.Send(ctx, message); err != nil {
			return err
		}
	}
}

func (t *trial) timed() (sample, error) {
	pair, err := t.connect()
	if err != nil {
		return sample{}, err
	}
	lifetime := t.lifetime()
	near, far, err := t.open(pair, channel.Config{Label: "timed", Unordered: true, Reliability: channel.Lifetime(lifetime)})
	if err != nil {
		return sample{}, err
	}
	m := newMetronome(timedSize, t.Duration)
	m.listen(t, far, false)
	if err := m.send(t, near); err != nil {
		return sample{}, err
	}
	// The last message may be sent again at the very end of its life.
	if err := t.sleep(lifetime + t.Path.RTT); err != nil {
		return sample{}, err
	}
	delays := m.delays()
	inTime, _ := slices.BinarySearch(delays, lifetime+1)
	return sample{values: map[Metric]float64{
		InTime:  100 * float64(inTime) / float64(len(m.sent)),
		Arrived: 100 * float64(len(delays)) / float64(len(m.sent)),
	}}, nil
}
