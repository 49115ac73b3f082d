package sctp

import (
	"fmt"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/engine"
	"github.com/datachannel/datachannel/internal/list"
	"github.com/datachannel/datachannel/sctp/internal/assoc"
	"github.com/datachannel/datachannel/sctp/internal/congestion"
	"github.com/datachannel/datachannel/wire"
)

const never = congestion.Never

// driver is what a mux needs of its owner.
type driver interface {
	engine.Transport
	wake()
}

// mux maps the engine's channels to the association's streams (RFC 8831 §6). It
// implements [assoc.Handler], and the engine's lock guards it.
type mux struct {
	engine *engine.Conn
	assoc  *assoc.Association
	driver driver

	// start is the association's moment zero, and now is set before each call of it.
	start, now time.Time

	streams map[uint16]*stream // the oldest user of each ID
	recent  *stream            // saves most lookups
	ids     idPool
	strays  int // streams that have no channel
	leaving bool

	// early holds the negotiated channels that the peer has used and closed before
	// the application opened them, in order.
	early map[uint16][]*engine.Channel

	// unused holds the IDs that the peer has closed without a message, likewise.
	unused map[uint16]bool

	announcing list.List[*stream] // those with a DCEP message to send
	dcepBytes  int                // of unfinished incoming DCEP messages

	// What Next last described: a DCEP message, or else a channel's.
	control *stream
	message *engine.Outgoing
}

func (m *mux) init(d driver, role channel.Role, limits channel.Limits, cfg assoc.Config) {
	m.driver, m.now = d, m.start
	m.streams = make(map[uint16]*stream)
	m.early, m.unused = make(map[uint16][]*engine.Channel), make(map[uint16]bool)
	m.ids.fresh = int(role) // RFC 8832 §6
	m.engine = engine.NewConn(d, limits, engine.Peer{EndsWithData: true})
	m.assoc = assoc.New(cfg, m)
}

// announce tells the engine what the handshake has settled.
func (m *mux) announce() {
	partial := m.assoc.PartiallyReliable()
	m.engine.Peer.Capabilities = channel.Capabilities{
		Text: true, Receipts: true, Interleaving: m.assoc.Interleaved(), Lifetime: partial, Retransmits: partial,
	}
}

// Open implements [engine.Transport].
func (m *mux) Open(cfg channel.Config) (*engine.Channel, error) {
	if m.leaving {
		return nil, &channel.ConnError{Ending: channel.EndShutdown, Remote: true}
	}
	if cfg.Negotiated {
		return m.openNegotiated(cfg.ID)
	}
	id, ok := m.ids.take(m.assoc.Streams(), func(id uint16) bool { return m.streams[id] == nil })
	switch {
	case ok:
	case m.ids.closing > 0:
		return nil, engine.ErrIDClosing
	default:
		return nil, channel.ErrTooManyChannels
	}
	s := m.newStream(id, true)
	s.unconfirmed = true
	s.announce(wire.AppendDCEPOpen(nil, engine.OpenFor(cfg)))
	return s.ch, nil
}

func (m *mux) openNegotiated(wide uint64) (*engine.Channel, error) {
	if wide >= uint64(m.assoc.Streams()) {
		return nil, fmt.Errorf("channel ID %d is out of range: this connection has %d streams", wide, m.assoc.Streams())
	}
	id := uint16(wide)
	if early := m.early[id]; len(early) > 0 {
		if m.early[id] = early[1:]; len(early) == 1 {
			delete(m.early, id)
		}
		return early[0], nil
	}
	switch s := m.incoming(id); {
	case m.unused[id]:
		delete(m.unused, id)
		return closeEarly(m.engine.NewChannel(wide, nil)), nil
	case s == nil:
		return m.newStream(id, true).ch, nil
	case s.ch != nil && !s.ch.Claimed():
		return s.ch, nil
	case !s.stuck && (s.finished || s.peerReset || s.ch.Closing()):
		return nil, engine.ErrIDClosing
	default:
		return nil, fmt.Errorf("channel ID %d is in use", id)
	}
}

// Sendable implements [engine.Transport].
func (m *mux) Sendable() {
	if m.assoc.Starved() {
		m.driver.wake()
	}
}

// RoomFreed implements [engine.Transport].
func (m *mux) RoomFreed() {
	if m.assoc.RoomFreed() {
		m.driver.wake()
	}
}

// PeerShutdown implements [assoc.Handler].
func (m *mux) PeerShutdown() {
	m.leaving = true
	for s := range m.all {
		if s.ch != nil {
			s.ch.PeerClosed()
		}
	}
}

// end passes the association's end on to the engine.
func (m *mux) end(err *channel.ConnError) {
	// The peer has these, although it will never answer their resets.
	for s := range m.all {
		if s.ch != nil && s.ch.Claimed() && s.ch.Drained() && m.assoc.Acked(&s.out) && !s.unconfirmed && (s.finished || m.leaving) {
			s.ch.Delivered()
		}
	}
	m.engine.Fail(err)
}

func (m *mux) all(yield func(*stream) bool) {
	for _, s := range m.streams {
		for ; s != nil; s = s.next {
			if !yield(s) {
				return
			}
		}
	}
}
