package bench

import (
	"cmp"
	"fmt"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/bench/units"
)

// bulk is a channel that is kept full until its trial ends.
type bulk struct {
	size    int
	arrived atomic.Int64 // whole messages that passed the check
}

func (t *trial) saturate(pair Pair, size int) (*bulk, error) {
	near, far, err := t.open(pair, channel.Config{Label: "bulk"})
	if err != nil {
		return nil, err
	}
	b, p := &bulk{size: size}, newPayloads(size)
	t.spawn(func() error {
		buf := p.buffer()
		for n := uint64(0); ; n++ {
			if err := near.Send(t.ctx, p.fill(buf, n)); err != nil {
				return err
			}
		}
	})
	t.spawn(func() error {
		buf := p.buffer()
		for n := uint64(0); ; n++ {
			message, err := far.Receive(t.ctx, buf)
			if err != nil {
				return err
			}
			if t.subject.record > 0 {
				_, err = p.identify(message)
			} else {
				err = p.check(message, n)
			}
			if err != nil {
				return err
			}
			b.arrived.Add(1)
		}
	})
	return b, nil
}

func (b *bulk) goodput(messages int64, d time.Duration) float64 {
	return float64(messages) * float64(b.size) * 8 / 1e6 / d.Seconds()
}

func allocations() uint64 {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return m.Mallocs
}

func (t *trial) throughput() (sample, error) {
	pair, err := t.connect()
	if err != nil {
		return sample{}, err
	}
	b, err := t.saturate(pair, cmp.Or(t.subject.record, t.Size))
	if err != nil {
		return sample{}, err
	}
	if t.WarmUp > 0 {
		if err := t.sleep(t.WarmUp); err != nil {
			return sample{}, err
		}
	}

	// The clock is read with the counter, so a late wake-up does not inflate the rate.
	allocs, cpu := allocations(), cpuTime()
	start, before := time.Now(), b.arrived.Load()
	if err := t.sleep(t.Duration); err != nil {
		return sample{}, err
	}
	messages, elapsed := b.arrived.Load()-before, time.Since(start)
	cpu, allocs = cpuTime()-cpu, allocations()-allocs
	if messages == 0 {
		return sample{}, t.starved(b.size)
	}

	values := map[Metric]float64{Goodput: b.goodput(messages, elapsed)}
	if t.subject.record == 0 && t.subject.Name != QUICStreamName { // a ceiling has no messages
		values[MessageRate] = float64(messages) / elapsed.Seconds()
		values[Allocations] = float64(allocs) / float64(messages)
	}
	if cpu > 0 {
		values[CPU] = float64(cpu) / (float64(messages) * float64(b.size))
	}
	return sample{values: values}, nil
}

func (t *trial) starved(size int) error {
	err := fmt.Errorf("no whole message of %s arrived in %s", units.Size(float64(size)), units.Duration(t.Duration))
	if t.subject.echoes {
		return fmt.Errorf("%w: does the server run with --echo?", err)
	}
	return err
}
