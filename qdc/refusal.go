package qdc

import (
	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/wire"
)

// The draft refuses a channel by closing it, and its messages are discarded. So in
// place of the receipt, which only a peer of our own kind gets, an empty stream is
// reset with this bit and the channel's ID as the code.
const codeRefused quic.StreamErrorCode = 1 << 61

// refuse turns down the peer's Open.
func (f *flow) refuse(why string) {
	f.known, f.refused = true, true
	f.ch.Refuse()
	f.dropAhead()
	f.maybeTaken()
	f.conn.log.Debug("refused a data channel", "id", f.ch.ID(), "reason", why)
}

// queueReceipt sends a message of that type, or else the refusal.
func (f *flow) queueReceipt(as wire.Type) {
	id := f.ch.ID()
	f.conn.enqueue(control{f, wire.Header{Channel: id, Type: as}, f.refused && id < uint64(codeRefused)})
}

// sendRefusal spends the spare stream on the refusal of f.
func (s *sender) sendRefusal(f *flow) {
	f.addUnsent(-1)
	s.takeSpare().CancelWrite(codeRefused | quic.StreamErrorCode(f.ch.ID()))
}

// heldRefusal waits for the Closes that were sent before it.
type heldRefusal heldClose

func (r heldRefusal) passed() {
	c := r.conn
	f := c.closingOrOpen(r.id)
	if f == nil || !f.announced || f.closesSent == 0 {
		return
	}
	f.ch.PeerRefused()
	if c.dialect == wire.Ext {
		c.onReceipt(r.id)
	} else {
		c.onClose(r.id, r.stream)
	}
}

// held returns up to which stream we hold every message, as far as the peer may
// still take that for a receipt.
func (c *conn) held() uint64 {
	held := c.frontier.held()
	for f := range c.allFlows {
		if f.refused {
			held = min(held, f.firstData-1)
		}
	}
	return held
}
