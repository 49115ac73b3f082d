package sctp

import (
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/engine"
	"github.com/datachannel/datachannel/internal/list"
	"github.com/datachannel/datachannel/sctp/internal/tx"
	"github.com/datachannel/datachannel/wire"
)

// maxStrays bounds the streams that we are closing without a channel. There is
// one for each ID, unless the peer reuses IDs and ignores our resets.
const maxStrays = 1 << 16

// stream is one channel's use of a stream ID, from its first message until both
// directions have been reset (RFC 8831 §6.7). It implements [engine.Link].
//
// The peer may reuse an ID before we have its answer to our reset. The new stream
// then receives at once, but waits behind the old one to send.
type stream struct {
	mux *mux
	ch  *engine.Channel // nil if the stream is only being closed
	out tx.Stream

	next, newest *stream // later users of the ID; newest is kept by the oldest

	dcep []byte // what is unsent of our DCEP message
	link list.Link[*stream]

	peerOpen *wire.Open // the peer's DATA_CHANNEL_OPEN, until a copy has come

	waiting     bool // behind an older stream
	unconfirmed bool // nothing has answered our DATA_CHANNEL_OPEN
	finished    bool // there is no more to send
	reset       bool // our direction is closed
	peerReset   bool // and the peer's
	stuck       bool // the peer would not reset it, so the ID is lost
}

// incoming returns the stream that the peer's chunks with that ID are for, or nil.
func (m *mux) incoming(id uint16) *stream {
	s := m.recent
	if s == nil || s.out.ID != id {
		s = m.streams[id]
		m.recent = s
	}
	if s != nil && s.newest != nil {
		return s.newest
	}
	return s
}

func (m *mux) newStream(id uint16, withChannel bool) *stream {
	s := &stream{mux: m, out: tx.Stream{ID: id}}
	delete(m.unused, id)
	if last := m.incoming(id); last == nil {
		m.streams[id] = s
	} else {
		last.next, m.streams[id].newest, s.waiting = s, s, true
		m.streams[id].checkReuse()
	}
	if !withChannel {
		s.stray()
		return s
	}
	s.ch = m.engine.NewChannel(uint64(id), s)
	if s.waiting {
		s.ch.Pause()
	}
	return s
}

// checkReuse ends the association if a new stream waits behind s for ever. It
// could neither send nor close.
func (s *stream) checkReuse() {
	if s.stuck && s.next != nil {
		s.mux.assoc.Abort(&channel.ConnError{Ending: channel.EndViolation, Reason: "a stream is reused although its reset was denied"})
	}
}

// stray closes a stream that the application has no channel for.
func (s *stream) stray() {
	m := s.mux
	s.ch = nil
	if m.strays++; m.strays > maxStrays {
		m.assoc.Abort(&channel.ConnError{Ending: channel.EndOverload, Reason: "too many stream resets are unanswered"})
	}
	s.Finish()
}

// fail closes the channel for something that the peer did on it (RFC 8831 §6.6).
func (s *stream) fail(reason string) {
	switch {
	case s.ch == nil:
	case s.ch.Claimed():
		s.ch.Fail(&channel.ClosedError{Reason: reason})
	default:
		s.ch.Refuse()
		s.stray()
	}
}

// announce queues a DCEP message, ahead of the channel's own.
func (s *stream) announce(message []byte) {
	s.dcep = message
	s.ch.Pause()
	s.proceed()
}

// Finish implements [engine.Link].
func (s *stream) Finish() {
	if s.finished {
		return
	}
	s.finished = true
	if ids := &s.mux.ids; ids.ours(s.out.ID) {
		ids.closing++
	}
	s.proceed()
}

// proceed takes the next step in the outgoing direction.
func (s *stream) proceed() {
	m := s.mux
	switch {
	case s.waiting:
		return
	case len(s.dcep) > 0:
		if !s.link.Linked() {
			m.announcing.PushBack(&s.link, s)
		}
	case s.finished:
		m.assoc.Reset(&s.out)
	default:
		s.ch.Resume()
	}
	m.driver.wake()
}

// IncomingReset implements [assoc.Handler].
func (m *mux) IncomingReset(ids []uint16) {
	if len(ids) == 0 {
		for id := range m.streams {
			if !m.incoming(id).peerReset {
				ids = append(ids, id)
			}
		}
	}
	for _, id := range ids {
		if int(id) >= m.assoc.Streams() {
			continue
		}
		// A peer that has our reset is done with the old channel, so its next reset
		// closes a new one.
		s := m.incoming(id)
		if s == nil || s.peerReset && m.assoc.Resetting(&s.out) {
			s = m.newStream(id, false)
			m.unused[id] = true
		}
		if !s.peerReset {
			s.onPeerReset()
		}
	}
}

func (s *stream) onPeerReset() {
	s.peerReset = true
	switch ch := s.ch; {
	case ch == nil:
	case !ch.Claimed():
		// The peer's close must not wait for our application, nor its data be lost.
		s.mux.early[s.out.ID] = append(s.mux.early[s.out.ID], closeEarly(ch))
		s.stray()
	case s.unconfirmed:
		ch.PeerRefused()
		ch.PeerClosed()
	default:
		ch.PeerClosed()
	}
	s.maybeFree()
}

// closeEarly parts an unclaimed channel from its stream, which the peer has closed.
func closeEarly(ch *engine.Channel) *engine.Channel {
	ch.Link = closedLink{ch}
	ch.PeerClosed()
	return ch
}

// closedLink is the link of a channel whose stream has been closed already.
type closedLink struct{ ch *engine.Channel }

// Finish implements [engine.Link].
func (l closedLink) Finish() { l.ch.Delivered() }

// OutgoingReset implements [assoc.Handler].
func (m *mux) OutgoingReset(out *tx.Stream, performed bool) {
	s := m.streams[out.ID]
	s.reset, s.stuck = true, !performed
	s.checkReuse()
	if s.ch != nil {
		if s.stuck {
			s.ch.PeerClosed() // it will never hear of the close
		}
		// Without an answer to the open, the peer's reset is yet to tell whether it
		// kept the messages.
		if s.stuck || !s.unconfirmed || s.peerReset {
			s.ch.Delivered()
		}
	}
	if s.stuck && m.ids.ours(out.ID) {
		m.ids.closing--
		m.engine.IDFreed()
	}
	s.maybeFree()
}

func (s *stream) maybeFree() {
	if !s.reset || !s.peerReset || s.stuck {
		return
	}
	m, id := s.mux, s.out.ID
	if m.recent = nil; s.ch == nil {
		m.strays--
	} else {
		s.ch.Delivered()
	}
	if m.ids.ours(id) {
		m.ids.closing--
	}
	if next := s.next; next == nil {
		delete(m.streams, id)
		m.ids.release(id)
	} else {
		if m.streams[id] = next; s.newest != next {
			next.newest = s.newest
		}
		next.waiting = false
		next.proceed()
	}
	s.next, s.newest = nil, nil
	m.engine.IDFreed()
}
