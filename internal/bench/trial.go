package bench

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/bench/units"
)

// errTrialOver ends the goroutines of a trial that has its figures.
var errTrialOver = errors.New("the run is over")

// trial is one run of one subject. Its context ends with the first failure.
type trial struct {
	*Row
	subject Subject
	stack   Stack
	ctx     context.Context
	stop    context.CancelCauseFunc
	tasks   sync.WaitGroup
	latest  Pair
}

// sample is what a trial found.
type sample struct {
	values map[Metric]float64
	delays []time.Duration
	wire   Wire
}

// runTrial leaves nothing behind that could weigh on the next trial.
func runTrial(ctx context.Context, row *Row, subject Subject, seed uint64) (sample, error) {
	network := newNetwork(row.Path, seed)
	defer network.close()
	stack, err := subject.Start(network)
	if err != nil {
		return sample{}, err
	}
	defer stack.Close()

	limit := row.patience()
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("not done after %s", units.Duration(limit)))
	defer cancel()
	t := &trial{Row: row, subject: subject, stack: stack}
	t.ctx, t.stop = context.WithCancelCause(ctx)
	defer t.tasks.Wait()
	defer t.stop(errTrialOver)

	s, err := measures[row.Measure](t)
	if t.ctx.Err() != nil {
		err = context.Cause(t.ctx) // any other error follows from it
	}
	if err != nil {
		return sample{}, err
	}
	s.wire = t.latest.Wire()
	if network.emulated != nil {
		s.wire.PacketSize, s.wire.MeanPacketSize = network.emulated.Stats().Up.LargestPassed, 0
	}
	return s, nil
}

var measures = map[Measure]func(*trial) (sample, error){
	Throughput:    (*trial).throughput,
	IdleLatency:   (*trial).latency,
	LoadedLatency: (*trial).latency,
	Timed:         (*trial).timed,
	Setup:         (*trial).setup,
	Channels:      (*trial).channels,
	Connections:   (*trial).connections,
	Streaming:     (*trial).streaming,
}

// spawn runs task beside the trial, which fails if the task does.
func (t *trial) spawn(task func() error) {
	t.tasks.Go(func() {
		if err := task(); err != nil {
			t.stop(err)
		}
	})
}

// sleep returns early if the trial fails.
func (t *trial) sleep(d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-t.ctx.Done():
		return context.Cause(t.ctx)
	}
}

// connect returns a connection that lasts as long as the trial.
func (t *trial) connect() (Pair, error) {
	pair, err := t.stack.Connect(t.ctx)
	if err != nil {
		return nil, err
	}
	t.latest = pair
	t.tasks.Add(1)
	context.AfterFunc(t.ctx, func() {
		defer t.tasks.Done()
		pair.Close()
	})
	return pair, nil
}

// open returns a new channel's near end, and the end at which its messages arrive.
func (t *trial) open(pair Pair, cfg channel.Config) (near, far End, err error) {
	if near, err = pair.Open(t.ctx, cfg); err != nil {
		return nil, nil, err
	}
	far, err = t.accept(pair, near)
	return near, far, err
}

func (t *trial) accept(pair Pair, near End) (End, error) {
	if t.subject.echoes {
		return near, nil
	}
	return pair.Accept(t.ctx)
}
