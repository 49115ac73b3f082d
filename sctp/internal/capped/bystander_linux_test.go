package capped

import (
	"errors"
	"fmt"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
)

// bystander is a well-behaved client, which no trial may harm.
type bystander struct {
	transport channel.Transport
	ch        channel.DataChannel // nil until it has connected
	sent      int
}

// addBystanders connects a new one on each transport.
func (p *peer) addBystanders() {
	p.Helper()
	for _, transport := range transports {
		p.bystanders = append(p.bystanders, &bystander{transport: transport})
	}
	p.echo()
}

// echo has every bystander send a message and get it back.
func (p *peer) echo() {
	p.Helper()
	for _, b := range p.bystanders {
		p.await("a bystander's echo", func() bool {
			err := b.echo(p)
			// A listener takes a moment to free the places of handshakes that have ended, and
			// a pause of the machine can outlast a short idle timeout.
			if err != nil && (p.hurried || errors.Is(err, datachannel.ErrRefused)) {
				b.ch = nil
				return false
			}
			if err != nil {
				p.Fatalf("the bystander on %v: %v", b.transport, err)
			}
			return true
		})
	}
}

func (b *bystander) echo(p *peer) error {
	if b.ch == nil {
		conn, err := datachannel.Dial(p.ctx, p.server.Addr, p.config(b.transport))
		if err != nil {
			return err
		}
		p.Cleanup(func() { _ = conn.Close() })
		if b.ch, err = conn.OpenChannel(p.ctx, channel.Config{}); err != nil {
			return err
		}
	}
	b.sent++
	text := fmt.Sprint("echo ", b.sent)
	if err := b.ch.Send(p.ctx, []byte(text)); err != nil {
		return err
	}
	m, err := b.ch.Receive(p.ctx)
	if err == nil && string(m.Data) != text {
		err = fmt.Errorf("sent %q and got %q", text, m.Data)
	}
	return err
}
