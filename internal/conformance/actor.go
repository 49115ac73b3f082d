package conformance

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/datachannel/datachannel/channel"
)

// actor is the application at one end of one simulated channel. It sends on one
// goroutine and receives on another, and notes both in the models.
type actor struct {
	*simulation
	plan *plan
	name string // c or s for its side, and the channel's index
	ch   channel.DataChannel

	out, in               *model
	sendDice, receiveDice dice
	sent                  chan struct{} // closed when it has no more to send
}

func (a *actor) begin(ch channel.DataChannel) {
	a.ch = ch
	a.start(func() {
		a.sendSome()
		a.maybeClose()
		close(a.sent)
	})
	a.start(a.receiveAll)
}

// tagSize is the length of the tag that makes a message unlike any other.
const tagSize = 8

// compose returns the next message. It is ASCII, so that it can be text.
func (a *actor) compose() channel.Message {
	d := a.sendDice
	size := oneOf(d, d.IntN(2), d.IntN(200), d.IntN(200), 1000+d.IntN(600), d.IntN(6*kib), d.IntN(simMaxMessage), simMaxMessage)
	data := bytes.Clone(asciiNoise()[d.IntN(len(asciiNoise())-size):][:size])
	copy(data, fmt.Sprintf("%s-%04d-", a.name, len(a.out.sent)))
	return channel.Message{Data: data, Kind: oneOf(d, channel.Binary, channel.Text)}
}

func (a *actor) sendSome() {
	d := a.sendDice
	for range oneOf(d, 0, 1, d.IntN(10), d.IntN(50)) {
		if d.chance(0.2) {
			a.sleep(d.upTo(oneOf(d, 20*ms, 500*ms)))
		}
		if d.chance(0.1) {
			a.ch.SetPriority(channel.Priority(d.IntN(2000)))
		}
		ctx := a.ctx
		if d.chance(0.2) {
			ctx = a.within(d.upTo(50 * ms))
		}
		m := a.compose()
		err := oneOf(d, a.sendWhole, a.sendWhole, a.sendWhole, a.sendStreamed)(ctx, m)
		m.Kind = a.arrivesAs(m.Kind)
		a.out.sent = append(a.out.sent, attempt{m, err == nil})

		_, closed := errors.AsType[*channel.ClosedError](err)
		switch {
		case closed && a.plan.closing.Load(), a.lost(err):
			return
		case ctx != a.ctx && errors.Is(err, context.DeadlineExceeded):
		case errors.Is(err, errAborted):
		case errors.Is(err, channel.ErrAbandoned) && !a.plan.cfg.Reliability.Reliable():
		default:
			a.ok(err)
		}
	}
}

func (a *actor) sendWhole(ctx context.Context, m channel.Message) (err error) {
	if m.Kind == channel.Text {
		err = a.ch.SendText(ctx, string(m.Data))
	} else {
		err = a.ch.Send(ctx, m.Data)
	}
	held, limit := a.ch.Stats().BufferedBytes, max(a.limits.ChannelSendBuffer, len(m.Data))
	a.check(err != nil || held <= limit, "%s has %d bytes buffered after Send, want at most %d", a.name, held, limit)
	return err
}

var errAborted = errors.New("the sender aborted the message")

func (a *actor) sendStreamed(ctx context.Context, m channel.Message) error {
	d := a.sendDice.fork() // how far it gets depends on timing
	w, err := a.ch.NextWriter(ctx, m.Kind)
	if err != nil {
		return err
	}
	for rest := m.Data; len(rest) > 0; {
		n, err := w.Write(rest[:oneOf(d, d.IntN(len(rest)), len(rest))])
		if err != nil {
			return err
		}
		if rest = rest[n:]; d.chance(0.4) {
			a.sleep(d.upTo(100 * ms))
		}
		if d.chance(0.15) {
			a.ok(w.Abort())
			return errAborted
		}
	}
	return w.Close()
}

func (a *actor) maybeClose() {
	d := a.sendDice
	if d.chance(0.5) {
		return
	}
	a.sleep(oneOf(d, 0, d.upTo(2*time.Second)))
	a.anyClosed.Store(true)
	a.plan.closing.Store(true)
	if d.chance(0.5) {
		a.ok(a.ch.Close())
	} else if err := a.ch.Shutdown(a.ctx); !a.lost(err) {
		a.ok(err)
	}
}

func (a *actor) receiveAll() {
	d := a.receiveDice
	pauses := oneOf(d, 0, 0.05, 0.3)
	for {
		if d.chance(pauses) {
			a.sleep(d.upTo(oneOf(d, 50*ms, 2*time.Second)))
		}
		switch err := oneOf(d, a.receiveWhole, a.receiveWhole, a.receiveStreamed)(); {
		case errors.Is(err, io.EOF):
			a.check(a.plan.closing.Load(), "%s got EOF, but nobody has closed the channel", a.name)
			a.in.sawEOF = true
			return
		case a.lost(err):
			return
		case err != nil:
			a.failf("%s (%s) cannot receive: %v", a.name, describe(a.plan.cfg), err)
		}
	}
}

func (a *actor) receiveWhole() error {
	ctx := a.ctx
	if d := a.receiveDice; d.chance(0.3) {
		ctx = a.within(d.upTo(50 * ms))
	}
	m, err := a.ch.Receive(ctx)
	if err == nil {
		a.in.received = append(a.in.received, delivery{Message: m})
	} else if errors.Is(err, context.DeadlineExceeded) {
		return a.ctx.Err()
	}
	return err
}

func (a *actor) receiveStreamed() error {
	kind, r, err := a.ch.NextReader(a.ctx)
	if err != nil {
		return err
	}
	defer r.Close()
	d := a.receiveDice.fork()
	got := delivery{Message: channel.Message{Kind: kind}}
	buf := make([]byte, oneOf(d, 500, 8*kib))
	for skip := d.chance(0.1); err == nil && (!skip || len(got.Data) < tagSize); {
		var n int
		n, err = r.Read(buf)
		if got.Data = append(got.Data, buf[:n]...); d.chance(0.05) {
			a.sleep(d.upTo(100 * ms))
		}
	}
	got.partial = !errors.Is(err, io.EOF)
	if !got.partial || len(got.Data) >= tagSize {
		a.in.received = append(a.in.received, got)
	}
	if !got.partial || errors.Is(err, channel.ErrAbandoned) {
		return nil
	}
	return err
}
