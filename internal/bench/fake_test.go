package bench

import (
	"bytes"
	"context"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/datachannel/datachannel/channel"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// ideal is a transport whose figures are known exactly.
type ideal struct {
	name string
	// connect is how long that takes, and delay how long a message travels.
	connect, delay time.Duration
	// cost, if set, is how long Send blocks for message n of a channel.
	cost func(n int) time.Duration
	// tamper, if set, returns what arrives in place of the near end's message n.
	tamper func(n int, message []byte) [][]byte
	// ballast is how much each end of a channel holds, beside a goroutine.
	ballast int
	started func()
}

func each(d time.Duration) func(int) time.Duration { return func(int) time.Duration { return d } }

func (i ideal) subject() Subject {
	return Subject{Name: i.name, Start: func(*Network) (Stack, error) {
		if i.started != nil {
			i.started()
		}
		return i, nil
	}}
}

func (i ideal) Connect(context.Context) (Pair, error) {
	time.Sleep(i.connect)
	return &idealPair{i, make(chan End, channelBatch)}, nil
}

func (ideal) Close()     {}
func (ideal) Wire() Wire { return Wire{Congestion: "ideal"} }

type idealPair struct {
	ideal
	waiting chan End
}

type parcel struct {
	due  time.Time
	data []byte
}

type idealEnd struct {
	ideal
	in, out chan parcel
	sent    int
	held    []byte
}

func (p *idealPair) Open(ctx context.Context, _ channel.Config) (End, error) {
	up, down := make(chan parcel, 64), make(chan parcel, 64)
	p.waiting <- &idealEnd{ideal: ideal{delay: p.delay}, in: up, out: down, held: make([]byte, p.ballast)}
	if p.ballast > 0 {
		go func() { <-ctx.Done() }()
		go func() { <-ctx.Done() }()
	}
	return &idealEnd{ideal: p.ideal, in: down, out: up, held: make([]byte, p.ballast)}, nil
}

func (p *idealPair) Accept(context.Context) (End, error) { return <-p.waiting, nil }

func (e *idealEnd) Send(ctx context.Context, message []byte) error {
	if e.cost != nil {
		time.Sleep(e.cost(e.sent))
	}
	arriving := [][]byte{bytes.Clone(message)}
	if e.tamper != nil {
		arriving = e.tamper(e.sent, arriving[0])
	}
	e.sent++
	for _, data := range arriving {
		select {
		case e.out <- parcel{time.Now().Add(e.delay), data}:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

func (e *idealEnd) Receive(ctx context.Context, _ []byte) ([]byte, error) {
	select {
	case p := <-e.in:
		time.Sleep(time.Until(p.due))
		return p.data, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func runRows(t *testing.T, rows ...Row) (*Report, error) {
	return Run(t.Context(), Plan{Rows: rows}, func(Progress) {})
}

// measure does the work once, in real time unless inside a bubble.
func measure(t *testing.T, work Work, subjects ...Subject) Result {
	t.Helper()
	r, err := runRows(t, Row{work, Apart(subjects...), 1})
	if err != nil {
		t.Fatal(err)
	}
	return r.Results[0]
}

func virtually(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

func expect(t *testing.T, c Cell, metric Metric, low, high float64) {
	t.Helper()
	if s, ok := c.Metrics[metric]; !ok || s.Median < low || s.Median > high {
		t.Errorf("%s: %s is %v (measured: %v), want from %v to %v", c.Subject, metric, s.Median, ok, low, high)
	}
}
