package conformance

import (
	"bytes"
	"context"
	"errors"
	"io"
	"regexp"
	"sync/atomic"
	"testing"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/conformance/connect"
	"github.com/datachannel/datachannel/internal/netem"
)

// A fault stands between a channel and its receiver. Given the third long message
// it returns what is delivered in its place, and may take more from next.
type fault func(m channel.Message, next func() []channel.Message) ([]channel.Message, error)

type faultyConn struct {
	channel.Conn
	fault fault
}

func (c faultyConn) AcceptChannel(ctx context.Context) (channel.DataChannel, error) {
	ch, err := c.Conn.AcceptChannel(ctx)
	if err != nil {
		return nil, err
	}
	return &faultyChannel{DataChannel: ch, fault: c.fault}, nil
}

type faultyChannel struct {
	channel.DataChannel
	fault fault
	long  int
	queue []channel.Message
	err   error
}

func (ch *faultyChannel) Receive(ctx context.Context) (channel.Message, error) {
	for len(ch.queue) == 0 {
		if ch.err != nil {
			return channel.Message{}, ch.err
		}
		m, err := ch.DataChannel.Receive(ctx)
		if err != nil || len(m.Data) <= tagSize {
			return m, err
		}
		if ch.long++; ch.long != 3 {
			return m, nil
		}
		ch.queue, ch.err = ch.fault(m, func() []channel.Message {
			if m, err := ch.DataChannel.Receive(ctx); err == nil {
				return []channel.Message{m}
			}
			return nil
		})
	}
	m := ch.queue[0]
	ch.queue = ch.queue[1:]
	return m, nil
}

func (ch *faultyChannel) NextReader(ctx context.Context) (channel.Kind, io.ReadCloser, error) {
	m, err := ch.Receive(ctx)
	return m.Kind, io.NopCloser(bytes.NewReader(m.Data)), err
}

func faultySuite(t *testing.T, f fault) suite {
	over := connect.Over(channel.QDC, datachannel.Config{Extensions: true})
	return newSuite(t, Subject{Connect: func(t *testing.T, path *netem.Path, limits channel.Limits) (channel.Conn, channel.Conn) {
		client, server := over(t, path, limits)
		return faultyConn{client, f}, faultyConn{server, f}
	}})
}

const faultSeeds = 25

func TestSimulationCatchesFaults(t *testing.T) {
	type (
		message  = channel.Message
		messages = []channel.Message
		more     = func() messages
	)
	for _, c := range []struct {
		name, verdict string
		fault         fault
	}{
		{"drop", "is missing|EOF came without", func(message, more) (messages, error) { return nil, nil }},
		{"duplicate", "is a duplicate", func(m message, _ more) (messages, error) { return messages{m, m}, nil }},
		{"reorder", "is out of order", func(m message, next more) (messages, error) { return append(next(), m), nil }},
		{"truncate", "is truncated", func(m message, _ more) (messages, error) {
			return messages{{Data: m.Data[:len(m.Data)-1], Kind: m.Kind}}, nil
		}},
		{"corrupt", "was never sent", func(m message, _ more) (messages, error) {
			m.Data[len(m.Data)-1] ^= 1
			return messages{m}, nil
		}},
		{"change the kind", "is of the wrong kind", func(m message, _ more) (messages, error) {
			return messages{{Data: m.Data, Kind: channel.Text - m.Kind}}, nil
		}},
		{"false EOF", "nobody has closed|EOF came without", func(m message, _ more) (messages, error) { return messages{m}, io.EOF }},
		{"false failure", "cannot receive", func(m message, _ more) (messages, error) {
			return messages{m}, &channel.ConnError{Ending: channel.EndFailure}
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := faultySuite(t, c.fault)
			var others []error
			for seed := range uint64(faultSeeds) {
				err := s.play(t, seed, simulate)
				if err != nil && regexp.MustCompile(c.verdict).MatchString(err.Error()) {
					return
				}
				others = append(others, err)
			}
			t.Errorf("no seed gave the verdict %q; other verdicts: %v", c.verdict, errors.Join(others...))
		})
	}
}

// The control: it is the faults that are caught, not their wrapper.
func TestSimulationPassesAHarmlessWrapper(t *testing.T) {
	var passed atomic.Int32
	s := faultySuite(t, func(m channel.Message, _ func() []channel.Message) ([]channel.Message, error) {
		passed.Add(1)
		return []channel.Message{m}, nil
	})
	for seed := range uint64(faultSeeds) {
		if err := s.play(t, seed, simulate); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
	if passed.Load() == 0 {
		t.Error("no message reached the place of the faults")
	}
}

func TestModelVerdicts(t *testing.T) {
	message := func(text string) channel.Message { return channel.Message{Data: []byte(text)} }
	sent := []attempt{{message("one"), true}, {message("cancelled"), false}, {message("two"), true}, {message("three"), true}}
	one, cancelled, two, three := delivery{Message: sent[0].Message}, delivery{Message: sent[1].Message},
		delivery{Message: sent[2].Message}, delivery{Message: sent[3].Message}
	timed, unordered := channel.Config{Reliability: channel.Lifetime(0)}, channel.Config{Unordered: true}
	for name, c := range map[string]struct {
		model   model
		verdict string
	}{
		"all":                     {model{received: []delivery{one, two, three}, sawEOF: true}, ""},
		"cut short by a failure":  {model{received: []delivery{one}}, ""},
		"cut short by EOF":        {model{received: []delivery{one}, sawEOF: true}, "EOF came without message 2"},
		"gap before a failure":    {model{received: []delivery{one, three}}, "message 2 .* is missing"},
		"gap on a timed channel":  {model{cfg: timed, received: []delivery{two}, sawEOF: true}, ""},
		"order when timed":        {model{cfg: timed, received: []delivery{two, one}}, "out of order"},
		"any order":               {model{cfg: unordered, received: []delivery{three, one, two}, sawEOF: true}, ""},
		"loss when unordered":     {model{cfg: unordered, received: []delivery{three, one}, sawEOF: true}, "EOF came without"},
		"a failed Send arrives":   {model{received: []delivery{one, cancelled}}, "reported as not sent"},
		"an aborted one begins":   {model{received: []delivery{one, {message("canc"), true}, two}}, ""},
		"skipped, then delivered": {model{received: []delivery{{message("on"), true}, one}}, "duplicate"},
	} {
		c.model.sent = sent
		err := c.model.verdict()
		if (err == nil) != (c.verdict == "") || err != nil && !regexp.MustCompile(c.verdict).MatchString(err.Error()) {
			t.Errorf("%s: got %v, want %q", name, err, c.verdict)
		}
	}
}
