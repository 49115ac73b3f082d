package bench

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/datachannel/datachannel/channel"
)

// echoPatience is how long a server may take over its first reply.
const echoPatience = 5 * time.Second

func (t *trial) setup() (sample, error) {
	p := newPayloads(pingSize)
	start := time.Now()
	if err := t.greet(p); err != nil {
		return sample{}, err
	}
	elapsed := time.Since(start)
	values := map[Metric]float64{SetupTime: milliseconds(elapsed)}
	if t.Path.RTT > 0 {
		values[SetupTrips] = float64(elapsed) / float64(t.Path.RTT)
	}
	return sample{values: values}, nil
}

// greet makes a connection and a channel, and waits for one message to cross.
func (t *trial) greet(p payloads) error {
	pair, err := t.connect()
	if err != nil {
		return err
	}
	near, err := pair.Open(t.ctx, channel.Config{})
	if err != nil {
		return err
	}
	buf := p.buffer()
	if err := near.Send(t.ctx, p.fill(buf, 0)); err != nil {
		return err
	}
	far, err := t.accept(pair, near)
	if err != nil {
		return err
	}
	ctx := t.ctx
	if t.subject.echoes {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, echoPatience)
		defer cancel()
	}
	message, err := far.Receive(ctx, buf)
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("no reply in %v: does the server run with --echo?", echoPatience)
	} else if err != nil {
		return err
	}
	return p.check(message, 0)
}
