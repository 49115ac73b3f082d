package session

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"slices"

	"github.com/datachannel/datachannel/interop/internal/contract"
)

// Channel is a channel that a script has opened.
type Channel struct {
	label   string
	options contract.Options
	opener  *Side
	ends    map[*Side]*end
	closing bool
}

// end is one side's view of a channel.
type end struct {
	open, closed bool
	id           *uint64
	inbound      []*Message // what the peer was told to send
	next         int        // where the next one may be found, on an ordered channel
	arrived      int
}

// Message is a message that a side was told to send.
type Message struct {
	data []byte
	text bool

	// Arrival is its place among all the cell's arrivals, from 1, or 0 until then.
	Arrival int
}

// Arrived reports whether the receiver has reported the message.
func (m *Message) Arrived() bool { return m.Arrival > 0 }

// ID returns the channel's ID at side, if that has told.
func (c *Channel) ID(side *Side) (uint64, bool) {
	if id := c.ends[side].id; id != nil {
		return *id, true
	}
	return 0, false
}

// Open has side open a channel, or both sides if it is negotiated, and does not wait.
// label must be new to the cell.
func (s *Session) Open(side *Side, label string, options contract.Options) *Channel {
	options.Ordered = new(!options.Unordered())
	c := &Channel{label: label, options: options, opener: side, ends: map[*Side]*end{}}
	s.channels, s.byLabel[label] = append(s.channels, c), c
	for _, each := range s.Sides() {
		c.ends[each] = new(end)
		if each == side || options.Negotiated {
			s.command(each, contract.Line{Type: contract.Open, Label: label, Options: &options})
		}
	}
	return c
}

// AwaitOpen waits until both sides have every channel so far.
func (s *Session) AwaitOpen() {
	for _, c := range s.channels {
		for _, side := range s.Sides() {
			s.awaitOpen(side, c)
		}
	}
}

func (s *Session) awaitOpen(side *Side, c *Channel) {
	s.Await(func() bool { return c.ends[side].open }, "%s to report channel %.40q", side, c.label)
}

// Send has side send data, as soon as it has the channel.
func (s *Session) Send(side *Side, c *Channel, data []byte, text bool) *Message {
	s.awaitOpen(side, c)
	m, receiver := &Message{data: data, text: text}, c.ends[s.Peer(side)]
	receiver.inbound = append(receiver.inbound, m)
	s.command(side, contract.Line{Type: contract.Send, Label: c.label, Data: data, Text: text})
	return m
}

// SendRandom has side send a binary message of each size.
func (s *Session) SendRandom(side *Side, c *Channel, sizes ...int) (sent []*Message) {
	for _, size := range sizes {
		data := make([]byte, size)
		_, _ = rand.Read(data)
		sent = append(sent, s.Send(side, c, data, false))
	}
	return sent
}

// AwaitMessages waits until every message so far has arrived.
func (s *Session) AwaitMessages() {
	for _, c := range s.channels {
		for _, side := range s.Sides() {
			e := c.ends[side]
			s.Await(func() bool { return e.arrived == len(e.inbound) }, "%s to receive %v on %.40q", side, e, c.label)
		}
	}
}

// String says what is missing.
func (e *end) String() string {
	return fmt.Sprintf("%d of the %d messages", len(e.inbound)-e.arrived, len(e.inbound))
}

// Close has side close the channel, and waits until both sides have seen that through.
func (s *Session) Close(side *Side, c *Channel) {
	s.awaitOpen(side, c)
	c.closing = true
	s.command(side, contract.Line{Type: contract.Close, Label: c.label})
	for _, each := range []*Side{s.Peer(side), side} {
		s.Await(func() bool { return c.ends[each].closed }, "%s to see %.40q closed", each, c.label)
	}
}

// Shutdown has side end the connection gracefully, and waits until it has for both.
func (s *Session) Shutdown(side *Side) {
	s.ending = true
	s.command(side, contract.Line{Type: contract.Shutdown})
	s.AwaitMessages()
	for _, each := range []*Side{side, s.Peer(side)} {
		s.Await(func() bool { return each.ended }, "%s to see the connection end", each)
	}
}

func (s *Session) onChannelEvent(side *Side, e contract.Line) {
	c := s.byLabel[e.Label]
	switch {
	case s.breaking:
	case c == nil || c.ends[side] == nil:
		s.blame(side, "reported a channel %.40q that nobody opened", e.Label)
	case e.Type == contract.Channel:
		s.onOpen(side, c, e.Options)
	case e.Type == contract.Message:
		s.onMessage(side, c, e)
	case s.finishing:
	case !c.closing && !s.ending:
		s.Failf("%s saw %.40q close, which nobody asked for", side, c.label)
	default:
		at := c.ends[side]
		if at.closed = true; c.options.Reliable() && at.arrived < len(at.inbound) {
			s.Failf("%s saw %.40q close without %v from %s", side, c.label, at, s.Peer(side))
		}
	}
}

func (s *Session) onOpen(side *Side, c *Channel, got *contract.Options) {
	at, want := c.ends[side], c.options
	if got == nil {
		got = new(contract.Options)
	}
	switch {
	case at.open:
		s.blame(side, "reported channel %.40q twice", c.label)
	case side == c.opener:
	case got.Protocol != want.Protocol:
		s.Failf("%s got %.40q with the protocol %.40q, not %.40q", side, c.label, got.Protocol, want.Protocol)
	case got.Ordered != nil && got.Kind() != want.Kind():
		s.Failf("%s got %.40q as (%s), not (%s)", side, c.label, got.Kind(), want.Kind())
	}
	at.open, at.id = true, got.ID
}

func (s *Session) onMessage(side *Side, c *Channel, e contract.Line) {
	at := c.ends[side]
	same := func(m *Message) bool { return bytes.Equal(m.data, e.Data) }
	i := slices.IndexFunc(at.inbound, func(m *Message) bool { return !m.Arrived() && same(m) })
	ordered := !c.options.Unordered()
	switch {
	case i < 0 && slices.ContainsFunc(at.inbound, same):
		s.Failf("%s received message %d on %.40q twice", side, slices.IndexFunc(at.inbound, same)+1, c.label)
	case i < 0:
		s.Failf("%s received a message of %d B on %.40q that was never sent", side, len(e.Data), c.label)
	case at.closed:
		s.Failf("%s received message %d on %.40q after its close", side, i+1, c.label)
	case ordered && i < at.next:
		s.Failf("%s received message %d on %.40q after message %d", side, i+1, c.label, at.next)
	case ordered && i > at.next && c.options.Reliable():
		s.Failf("%s received message %d on %.40q while message %d was missing", side, i+1, c.label, at.next+1)
	case at.inbound[i].text != e.Text:
		s.Failf("%s received message %d on %.40q with text and binary confused", side, i+1, c.label)
	default:
		s.arrivals, s.arrivedBytes = s.arrivals+1, s.arrivedBytes+len(e.Data)
		at.inbound[i].Arrival, at.next = s.arrivals, i+1
		at.arrived++
	}
}
