package endpoint

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/interop/internal/contract"
)

func (e *endpoint) obey(ctx context.Context, command contract.Line) error {
	switch command.Type {
	case contract.Open:
		e.opening.Lock()
		defer e.opening.Unlock()
		ch, err := e.conn.OpenChannel(ctx, toConfig(command.Label, command.Options))
		if err != nil {
			return fmt.Errorf("open: %w", err)
		}
		e.adopt(ctx, ch)
		return nil
	case contract.Send, contract.Close:
		e.mu.Lock()
		queue := e.queues[command.Label]
		e.mu.Unlock()
		if queue == nil {
			return fmt.Errorf("%s: no channel %.40q", command.Type, command.Label)
		}
		if err := e.pending.Acquire(ctx, 1); err != nil {
			return err
		}
		queue <- &command
		return nil
	case contract.Shutdown:
		if err := e.pending.Acquire(ctx, commandQueue); err != nil {
			return err
		}
		defer e.pending.Release(commandQueue)
		return e.conn.Shutdown(ctx)
	default:
		return fmt.Errorf("unknown command %.40q", command.Type)
	}
}

// accept adopts the peer's channels, and then reports the end of the connection.
func (e *endpoint) accept(ctx context.Context) {
	for {
		ch, err := e.conn.AcceptChannel(ctx)
		if err != nil {
			break
		}
		e.adopt(ctx, ch)
	}
	select {
	case <-e.conn.Context().Done():
	case <-ctx.Done():
		return
	}
	e.opening.Lock()
	e.readers.Wait()
	e.opening.Unlock()
	cause := context.Cause(e.conn.Context())
	if end, ok := errors.AsType[*channel.ConnError](cause); !ok || end.Ending != channel.EndShutdown && end.Ending != channel.EndClosed {
		e.report(cause)
	}
	e.emit(contract.Line{Type: contract.Ended})
}

func (e *endpoint) adopt(ctx context.Context, ch channel.DataChannel) {
	label, queue := ch.Config().Label, make(chan *contract.Line, commandQueue)
	e.mu.Lock()
	e.queues[label] = queue
	e.mu.Unlock()
	e.emit(contract.Line{Type: contract.Channel, Label: label, Options: toOptions(ch)})
	e.readers.Go(func() { e.report(e.read(ctx, ch)) })
	go func() {
		for {
			select {
			case command := <-queue:
				e.report(write(ctx, ch, command))
				e.pending.Release(1)
			case <-ctx.Done():
				return
			}
		}
	}()
}

func write(ctx context.Context, ch channel.DataChannel, command *contract.Line) error {
	switch {
	case command.Type == contract.Close:
		return ch.Close()
	case command.Text:
		return ch.SendText(ctx, string(command.Data))
	default:
		return ch.Send(ctx, command.Data)
	}
}

func (e *endpoint) read(ctx context.Context, ch channel.DataChannel) error {
	label := ch.Config().Label
	for {
		m, err := ch.Receive(ctx)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return fmt.Errorf("receive on %.40q: %w", label, err)
		}
		if m.Data == nil {
			m.Data = []byte{}
		}
		e.emit(contract.Line{Type: contract.Message, Label: label, Data: m.Data, Text: m.Kind == channel.Text})
	}
	if err := ch.Shutdown(ctx); err != nil {
		return fmt.Errorf("close %.40q: %w", label, err)
	}
	e.emit(contract.Line{Type: contract.Closed, Label: label})
	return nil
}

func toConfig(label string, o *contract.Options) channel.Config {
	if o == nil {
		return channel.Config{Label: label}
	}
	cfg := channel.Config{
		Label: label, Protocol: o.Protocol, Unordered: o.Unordered(),
		Priority: channel.Priority(o.Priority), Negotiated: o.Negotiated,
	}
	if o.ID != nil {
		cfg.ID = *o.ID
	}
	if o.MaxPacketLifeTime != nil {
		cfg.Reliability = channel.Lifetime(time.Duration(*o.MaxPacketLifeTime) * time.Millisecond)
	}
	if o.MaxRetransmits != nil {
		cfg.Reliability = channel.Retransmits(int(*o.MaxRetransmits))
	}
	return cfg
}

func toOptions(ch channel.DataChannel) *contract.Options {
	cfg := ch.Config()
	o := &contract.Options{
		Protocol: cfg.Protocol, Ordered: new(!cfg.Unordered),
		Priority: uint16(cfg.Priority), Negotiated: cfg.Negotiated, ID: new(ch.ID()),
	}
	if d, ok := cfg.Reliability.Lifetime(); ok {
		o.MaxPacketLifeTime = new(uint32(d.Milliseconds()))
	}
	if n, ok := cfg.Reliability.Retransmits(); ok {
		o.MaxRetransmits = new(uint32(n))
	}
	return o
}
