package sctp

import (
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/engine"
	"github.com/datachannel/datachannel/sctp/internal/tx"
)

// The payload protocol identifiers (RFC 8831 §8, RFC 8832 §8.1).
const (
	ppidDCEP        = 50
	ppidText        = 51
	ppidBinary      = 53
	ppidEmptyText   = 56
	ppidEmptyBinary = 57
)

// Next implements [tx.Source].
func (m *mux) Next(p *tx.Piece, only *tx.Stream) bool {
	m.control, m.message = m.announcing.Front(), nil
	switch {
	case m.control != nil && (only == nil || only == &m.control.out):
		*p = tx.Piece{Stream: &m.control.out, Len: len(m.control.dcep), PPID: ppidDCEP, Deadline: never, Retransmits: tx.Unlimited}
		return true
	case only != nil:
		m.message = m.streams[only.ID].ch.Head(m.now)
	default:
		m.message = m.engine.Next(m.now)
	}
	if m.control = nil; m.message == nil {
		return false
	}
	if m.message.Aborted() && !m.assoc.PartiallyReliable() {
		m.assoc.Abort(&channel.ConnError{Ending: channel.EndFailure, Reason: "a message was aborted, and the peer lacks partial reliability"})
		return false
	}
	m.describe(p, m.message)
	return true
}

func (m *mux) describe(p *tx.Piece, o *engine.Outgoing) {
	s, cfg := o.Channel.Link.(*stream), o.Channel.Options()
	*p = tx.Piece{
		Stream: &s.out, Len: o.Len(), PPID: ppidBinary, Deadline: never, Retransmits: tx.Unlimited,
		Unordered: cfg.Unordered && !s.unconfirmed, // none may overtake the open (RFC 8832 §6)
	}
	switch empty := o.Len() == 0 && !o.Aborted(); {
	case empty && o.Kind == channel.Text:
		p.PPID, p.Len = ppidEmptyText, 1
	case empty:
		p.PPID, p.Len = ppidEmptyBinary, 1
	case o.Kind == channel.Text:
		p.PPID = ppidText
	}
	if !o.Deadline.IsZero() {
		p.Deadline = o.Deadline.Sub(m.start)
	}
	if n, ok := cfg.Reliability.Retransmits(); ok {
		p.Retransmits = uint32(n)
	}
}

// Read implements [tx.Source].
func (m *mux) Read(b []byte) bool {
	s := m.control
	if s == nil {
		b[0] = 0 // an empty message is sent as this byte (RFC 8831 §6.6)
		_, last := m.message.Read(b)
		return last
	}
	if s.dcep = s.dcep[copy(b, s.dcep):]; len(s.dcep) > 0 {
		return false
	}
	s.dcep = nil
	s.link.Remove()
	s.proceed()
	return true
}

// Abandoned implements [tx.Source].
func (m *mux) Abandoned(out *tx.Stream, unfinished bool) {
	ch := m.streams[out.ID].ch
	if !unfinished {
		ch.CountExpired()
	} else if o := ch.Unfinished(); o != nil {
		o.Discard()
	}
}
