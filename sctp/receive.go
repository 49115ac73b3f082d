package sctp

import (
	"bytes"
	"fmt"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/engine"
	"github.com/datachannel/datachannel/sctp/internal/rx"
	"github.com/datachannel/datachannel/wire"
)

// maxDCEP is the longest DCEP message, rounded up. So much of unfinished ones is
// not counted against the receive buffer, which may be smaller.
const maxDCEP = 16 + 2*wire.MaxLabelLength

// Room implements [rx.Sink].
func (m *mux) Room() int { return m.engine.Room() - max(0, m.dcepBytes-maxDCEP) }

// receiver returns the stream that a new message is for. One that is new holds
// the message until it is known whether the channel is negotiated.
func (m *mux) receiver(id uint16, ppid uint32) *stream {
	s := m.incoming(id)
	if s == nil || s.peerReset {
		s = m.newStream(id, ppid == ppidDCEP || m.engine.Unclaimed() < m.engine.Limits.AcceptBacklog)
		if s.ch != nil && m.engine.Unclaimed() > 2*m.engine.Limits.AcceptBacklog {
			s.fail("") // so many opens are unfinished
		}
	}
	if s.unconfirmed {
		if s.unconfirmed = false; s.reset {
			s.ch.Delivered()
		}
	}
	return s
}

// kindOf interprets a PPID, and closes the channel if it is not of a message.
func (s *stream) kindOf(ppid uint32) (kind channel.Kind, empty, ok bool) {
	switch ppid {
	case ppidBinary, ppidEmptyBinary:
		return channel.Binary, ppid == ppidEmptyBinary, true
	case ppidText, ppidEmptyText:
		return channel.Text, ppid == ppidEmptyText, true
	default:
		s.fail(fmt.Sprintf("the peer sent a message with unsupported PPID %d", ppid))
		return 0, false, false
	}
}

// Message implements [rx.Sink].
func (m *mux) Message(id uint16, ppid uint32, data []byte) {
	s := m.receiver(id, ppid)
	if s.ch == nil {
		return
	}
	if ppid == ppidDCEP {
		s.onDCEP(data)
	} else if kind, empty, ok := s.kindOf(ppid); empty {
		s.ch.Deliver(kind, []byte{})
	} else if ok {
		s.ch.Deliver(kind, bytes.Clone(data))
	}
}

// Begin implements [rx.Sink].
func (m *mux) Begin(id uint16, ppid uint32, unordered bool) rx.Message {
	s := m.receiver(id, ppid)
	if s.ch == nil {
		return discarded{}
	}
	if ppid == ppidDCEP {
		return &dcepMessage{stream: s}
	}
	kind, empty, ok := s.kindOf(ppid)
	if !ok {
		return discarded{}
	}
	in := s.ch.Begin(kind, nil)
	if unordered {
		in.Offer()
	} else {
		in.Queue()
	}
	if empty {
		return emptyMessage{in}
	}
	return in
}

// Misordered implements [rx.Sink].
func (m *mux) Misordered(id uint16) {
	m.receiver(id, 0).fail("the peer sent chunks out of sequence")
}

func (s *stream) onDCEP(message []byte) {
	switch {
	case s.ch == nil || message[0] == wire.DCEPAck && s.ch.Claimed():
		return
	case s.ch.Claimed():
		if !s.takeCopyOfOpen(message) {
			s.fail("the peer sent an unexpected DCEP message")
		}
		return
	}
	// An ID of our own parity is accepted while it is free: some peers pick theirs
	// by their ICE role.
	open, err := wire.ParseDCEPOpen(message)
	cfg := engine.ConfigFor(open)
	switch {
	case err != nil || !cfg.Reliability.Reliable() && !s.mux.assoc.PartiallyReliable():
		s.fail("")
	case s.ch.CanAccept():
		s.peerOpen = &open
		s.announce([]byte{wire.DCEPAck}) // first, for Accept may close the channel
		s.ch.Accept(cfg)
	default:
		s.fail("")
	}
}

// takeCopyOfOpen reports whether message is the first copy of the open that we
// accepted. RFC 8832 §6 would close the channel, but libdatachannel can send the
// open twice for a channel created just as it connects. Chromium and pion ignore
// the copy too.
func (s *stream) takeCopyOfOpen(message []byte) bool {
	first := s.peerOpen
	s.peerOpen = nil
	open, err := wire.ParseDCEPOpen(message)
	return err == nil && first != nil && open == *first
}

// dcepMessage gathers a DCEP message that comes in fragments.
type dcepMessage struct {
	stream *stream
	data   []byte
}

func (d *dcepMessage) Write(p []byte) {
	// What is cut off makes the message fail to parse.
	p = p[:min(len(p), maxDCEP-len(d.data))]
	d.data = append(d.data, p...)
	d.stream.mux.dcepBytes += len(p)
}

func (d *dcepMessage) Finish() {
	d.Abandon()
	d.stream.onDCEP(d.data)
}

func (d *dcepMessage) Abandon() { d.stream.mux.dcepBytes -= len(d.data) }

// emptyMessage ignores the payload, as its PPID asks (RFC 8831 §6.6).
type emptyMessage struct{ *engine.Incoming }

func (emptyMessage) Write([]byte) {}

// discarded is a message that no channel takes.
type discarded struct{}

func (discarded) Write([]byte) {}
func (discarded) Finish()      {}
func (discarded) Abandon()     {}
