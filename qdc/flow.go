package qdc

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/engine"
	"github.com/datachannel/datachannel/internal/list"
	"github.com/datachannel/datachannel/wire"
)

// flow is the [engine.Link] of QDC: one channel's state on the wire.
//
// Streams are placed by count: how many of the sender's unidirectional streams
// there are up to and including that one. Zero is before the first.
type flow struct {
	conn *conn
	ch   *engine.Channel

	known       bool // the options below are set
	unordered   bool
	reliability channel.Reliability
	refused     bool // by us
	announced   bool // by our Open

	// Sending.
	open         *wire.Open // until it is sent
	nextSequence uint64
	lastStream   uint64           // of our Open or latest message
	current      *quic.SendStream // of the unfinished message
	streaming    list.Link[*flow] // set along with current
	holds        int              // reasons not to send now
	unsent       int              // control messages and pieces that QUIC has yet to take
	blocked      int              // pieces before our Close that wait for flow control
	lateCloses   int              // Closes that wait for those
	heardAtWrite uint64           // packets received when we last wrote
	unconfirmed  int              // see quicdcWindow
	awaitingOK   bool
	expiry       *expiry

	// Receiving.
	order       order
	sawSequence bool
	sawNone     bool
	firstData   uint64 // the lowest stream that brought a message
	pending     int    // messages that have begun and not ended

	closeState
}

func count(id quic.StreamID) uint64 { return uint64(id)/4 + 1 }

const (
	// quicdcMaxLabel is the longest label or protocol that quicdc reads.
	quicdcMaxLabel = 4096

	// maxRemembered bounds the channels that count against no other limit: refused
	// ones, and those whose close is being settled or has yet to go out. An honest
	// peer has no more.
	maxRemembered = math.MaxUint16

	// maxSkippedIDs ends the search for an ID if RoQ seems to have them all.
	maxSkippedIDs = 1 << 20
)

func (c *conn) newFlow(id uint64) *flow {
	f := &flow{conn: c, firstData: math.MaxUint64}
	f.ch = c.engine.NewChannel(id, f)
	c.flows[id] = f
	return f
}

// peerFlow returns the live flow of that ID, or an unclaimed one. It returns nil
// if it has ended the connection instead.
func (c *conn) peerFlow(id uint64) *flow {
	switch f := c.flows[id]; {
	case f != nil:
		return f
	case id >= connectionID || c.shared() && c.isFlow(id):
		c.violation("channel ID %d is reserved", id)
	case len(c.flows)+len(c.closing)+c.owing >= c.engine.Limits.MaxChannels+maxRemembered:
		c.overload("too many channels are refused or closing")
	default:
		return c.newFlow(id)
	}
	return nil
}

// dataFlow is peerFlow for a message, which may come before its channel's Open.
func (c *conn) dataFlow(id uint64) *flow {
	f := c.peerFlow(id)
	// Every stream in flight could have overtaken its Open.
	if f != nil && !f.known && c.engine.Unclaimed() > c.engine.Limits.AcceptBacklog+maxStreams {
		c.overload("data on too many channels that are not open")
		return nil
	}
	return f
}

func (c *conn) allFlows(yield func(*flow) bool) {
	for _, flows := range [...]map[uint64]*flow{c.flows, c.closing} {
		for _, f := range flows {
			if !yield(f) {
				return
			}
		}
	}
}

// Open implements [engine.Transport].
func (c *conn) Open(cfg channel.Config) (*engine.Channel, error) {
	if cfg.Negotiated {
		return c.openNegotiated(cfg)
	}
	if c.dialect == wire.Quicdc && max(len(cfg.Label), len(cfg.Protocol)) > quicdcMaxLabel {
		return nil, fmt.Errorf("quicdc takes labels and protocols of up to %d bytes: %w", quicdcMaxLabel, errors.ErrUnsupported)
	}
	id, err := c.freeID()
	if err != nil {
		return nil, err
	}
	f := c.newFlow(id)
	f.configure(cfg)
	open := engine.OpenFor(cfg)
	f.open, f.announced = &open, true
	c.queueControl(f, wire.Header{Channel: id, Type: wire.TypeOpen})
	if c.dialect == wire.Quicdc {
		f.awaitingOK = true
		f.hold()
	}
	return f.ch, nil
}

func (c *conn) freeID() (uint64, error) {
	for range maxSkippedIDs {
		id := c.nextID
		c.nextID += 2
		if c.flows[id] == nil && c.closing[id] == nil && c.orphans[id] == nil && (!c.shared() || !c.isFlow(id)) {
			return id, nil
		}
	}
	return 0, channel.ErrTooManyChannels
}

func (c *conn) openNegotiated(cfg channel.Config) (*engine.Channel, error) {
	f, old := c.flows[cfg.ID], c.closing[cfg.ID]
	switch {
	case c.dialect == wire.Quicdc:
		return nil, fmt.Errorf("quicdc has no negotiated channels: %w", errors.ErrUnsupported)
	case cfg.ID >= connectionID:
		return nil, fmt.Errorf("channel ID %d is out of range: the highest is %d", cfg.ID, uint64(connectionID-1))
	case c.shared() && c.isFlow(cfg.ID):
		return nil, fmt.Errorf("channel ID %d is a RoQ flow", cfg.ID)
	case c.orphans[cfg.ID] != nil:
		f = c.takeOrphan(cfg.ID)
		f.finished = f.taken // until then Send still works, and our Close must wait
	case old != nil || f != nil && f.finished:
		return nil, engine.ErrIDClosing
	case f == nil:
		f = c.newFlow(cfg.ID)
	case f.known:
		return nil, fmt.Errorf("channel ID %d is in use", cfg.ID)
	}
	if f.configure(cfg); c.failed() {
		return nil, c.engine.Err()
	}
	return f.ch, nil
}

func (c *conn) takeOrphan(id uint64) *flow {
	f := c.orphans[id][0]
	if c.orphans[id] = slices.Delete(c.orphans[id], 0, 1); len(c.orphans[id]) == 0 {
		delete(c.orphans, id)
	}
	return f
}

// configure sets the options, and holds any early messages against them.
func (f *flow) configure(cfg channel.Config) {
	f.known, f.unordered, f.reliability = true, cfg.Unordered, cfg.Reliability
	if f.checkOrdering() {
		f.skipDead()
		f.maybeTaken()
	}
}

// onOpen handles the peer's Open. fits is false if its label was too long.
func (c *conn) onOpen(id uint64, open wire.Open, fits bool) {
	if old := c.closing[id]; old != nil && old.closesSent == 0 && !old.settled && c.dialect != wire.Quicdc {
		c.violation("Open for channel %d, which is still closing", id)
		return
	} else if old != nil {
		old.settle() // the peer is done with it
	}
	f := c.peerFlow(id)
	if f == nil {
		return
	}
	if f.known {
		c.violation("Open for channel %d, which is open", id)
		return
	}
	if c.dialect == wire.Quicdc {
		c.queueControl(f, wire.Header{Channel: id, Type: wire.TypeOpenOK})
	}
	switch {
	case !fits:
		f.refuse("the label or protocol is too long")
	case open.Type.Policy() == wire.Rexmit && c.dialect != wire.Ext:
		f.refuse("limited retransmissions need qdc-04-ext")
	case !f.ch.CanAccept():
		f.refuse("too many channels are open or waiting to be accepted")
	default:
		cfg := engine.ConfigFor(open)
		f.configure(cfg)
		f.ch.Accept(cfg)
	}
}

func (c *conn) onOpenOK(id uint64) {
	if f := c.flows[id]; f != nil && f.awaitingOK {
		f.awaitingOK = false
		f.release()
		f.advanceClose()
	}
}

// addUnsent keeps a settled flow counted until QUIC has taken its last answer.
func (f *flow) addUnsent(n int) {
	switch {
	case !f.settled:
	case f.unsent == 0:
		f.conn.owing++
	case f.unsent+n == 0:
		f.conn.owing--
	}
	f.unsent += n
}

// hold keeps the flow's messages in their queue until a matching release.
func (f *flow) hold() {
	f.holds++
	f.ch.Pause()
}

func (f *flow) release() {
	if f.holds--; f.holds == 0 {
		f.ch.Resume()
	}
}

// usesDatagrams reports whether messages go in QUIC datagrams where they fit.
func (f *flow) usesDatagrams() bool {
	n, counted := f.reliability.Retransmits()
	return f.conn.datagrams && counted && n == 0
}
