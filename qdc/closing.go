package qdc

import (
	"cmp"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/wire"
)

// Closing a channel must tell each end that the other holds all its messages,
// because quic-go discards what is unread when the connection closes.
//
// In the plain draft a Close is answered once all before it is in the engine's
// queues, so the answer is a receipt. But an end cannot tell an answer from a
// Close that crossed its own, and the end that answers gets no receipt at all.
// Every peer ignores a repeated Close, so repeats carry the rest:
//
//	1st  I have sent my last message.
//	2nd  Do not take that for a receipt: I will send one.
//	3rd  I hold all your messages.
//
// The end that begins sends the first two together. The other repeats itself only
// once it has seen a repeat, so a plain peer gets one answer. If one Close is all
// that has come by the time the path is quiet, the peer is a plain one.
const (
	closeLast    = 1
	closePromise = 2
	closeReceipt = 3
)

type closeState struct {
	finished   bool // our last message has been taken
	initiated  bool // that was before the peer's Close
	taken      bool // we hold all that came before the peer's Close
	waiting    bool // for the path to fall quiet, or for late datagrams
	settled    bool
	reopening  bool // the peer's next Open for the ID waits for its Close
	closesSent uint8
	closesSeen uint8
	receipted  bool // qdc-04-ext
}

// strayClose is the latest Close for a channel that we do not know.
type strayClose struct{ id, stream uint64 }

// Finish implements [engine.Link].
func (f *flow) Finish() {
	f.finished, f.initiated = true, f.closesSeen == 0
	f.advanceClose()
}

// onClose handles a Close, once every stream before it has shown its header.
func (c *conn) onClose(id, stream uint64) {
	f := c.flows[id]
	if old := c.closing[id]; old != nil {
		// Repeats come before the data of the ID's next use, so a Close after it is none.
		if f == nil || f.firstData > stream || old.closesSent == 0 {
			old.closesSeen = min(old.closesSeen+1, closeReceipt)
			old.advanceClose()
			return
		}
		old.settle()
	}
	switch {
	case f == nil:
		c.onStrayClose(id, stream)
	case f.usesDatagrams():
		// The last datagrams may be behind the Close in the peer's QUIC.
		if !f.waiting {
			f.waiting = true
			c.after(c.datagramWait(), f.peerClosed)
		}
	default:
		f.peerClosed()
	}
}

// onStrayClose ignores a Close for a channel that is gone. But a Close from one of
// our own kind is never late, so there it is for a negotiated channel that has had
// no message and that the application has yet to open.
func (c *conn) onStrayClose(id, stream uint64) {
	// Only the media can open a stream between a Close and its repeat.
	last := c.strayClose
	repeated := last.stream > 0 && last.id == id && (last.stream == stream-1 || c.shared())
	c.strayClose = strayClose{id, stream}
	ourKind := c.dialect == wire.Ext || c.dialect == wire.Draft && repeated
	if !ourKind || c.engine.Unclaimed() >= c.engine.Limits.AcceptBacklog {
		return
	}
	if f := c.peerFlow(id); f != nil {
		f.peerClosed()
		if repeated {
			c.onClose(id, stream)
		}
	}
}

func (f *flow) peerClosed() {
	c := f.conn
	delete(c.flows, f.ch.ID())
	c.closing[f.ch.ID()] = f
	f.closesSeen, f.waiting = closeLast, false
	if !f.known {
		// The peer need not wait for an application that may never open the channel.
		f.finished = true
		c.orphans[f.ch.ID()] = append(c.orphans[f.ch.ID()], f)
	}
	if c.dialect == wire.Quicdc {
		f.hold() // data for a channel that it has forgotten ends its connection
	}
	f.skipDead()
	f.maybeTaken()
}

// maybeTaken ends the receive side once the peer's last message is in the queue.
func (f *flow) maybeTaken() {
	c := f.conn
	if f.closesSeen == 0 || f.taken || f.pending > 0 || c.failed() {
		return
	}
	if f.order.waiting.Len() > 0 {
		if f.known {
			c.violation("channel %d was closed without message %d", f.ch.ID(), f.order.next)
		}
		return
	}
	f.taken = true
	if c.dialect == wire.Ext {
		f.queueReceipt(wire.TypeReceipt)
	}
	f.ch.PeerClosed()
	if c.dialect == wire.Quicdc {
		if !f.ch.Drained() {
			f.ch.Fail(&channel.ClosedError{Remote: true, Reason: "quicdc takes no more messages after its Close"})
		}
		if f.awaitingOK {
			f.awaitingOK = false
			f.release()
		}
		f.release()
	}
	f.advanceClose()
}

func (c *conn) closingOrOpen(id uint64) *flow { return cmp.Or(c.closing[id], c.flows[id]) }

func (c *conn) onReceipt(id uint64) {
	if f := c.closingOrOpen(id); f != nil && f.closesSent > 0 {
		f.receipted = true
		f.ch.Delivered()
		f.advanceClose()
	}
}

// advanceClose takes whichever step of the close is now due.
func (f *flow) advanceClose() {
	if !f.finished || f.settled || !f.initiated && !f.taken {
		return
	}
	switch f.conn.dialect {
	case wire.Ext:
		f.sendCloses(closeLast)
		if f.taken && f.receipted {
			f.settle()
		}
	case wire.Quicdc:
		f.advanceQuicdcClose()
	default:
		f.advanceDraftClose()
	}
}

func (f *flow) advanceDraftClose() {
	repeats := f.closesSeen >= closePromise
	switch {
	case repeats && f.taken:
		f.sendCloses(closeReceipt)
	case repeats || f.initiated:
		f.sendCloses(closePromise)
	default:
		f.sendCloses(closeLast)
	}
	switch {
	case !f.taken:
	case f.closesSeen == closeReceipt:
		f.settle()
	case !f.waiting:
		f.waiting = true
		f.whenQuiet(func() {
			if f.closesSeen == closeLast {
				f.settle()
			}
		})
	}
}

// advanceQuicdcClose stands in for the receipts that quicdc lacks. It drops what
// it has not read when a Close comes, so ours waits for the path to fall quiet.
// It does not answer, so a second wait takes in its messages that were under way.
func (f *flow) advanceQuicdcClose() {
	switch {
	case f.taken && (f.closesSent > 0 || !f.ch.Used()):
		f.settle()
	case f.taken:
		f.whenQuiet(f.settle)
	case f.awaitingOK || f.waiting || f.closesSeen > 0:
	case f.closesSent == 0:
		f.waiting = true
		f.whenQuiet(func() {
			if f.closesSeen == 0 {
				f.sendCloses(closeLast)
				f.waiting = false
				f.advanceClose()
			}
		})
	default:
		f.waiting = true
		f.whenQuiet(func() {
			if f.closesSeen == 0 {
				f.peerClosed()
			}
		})
	}
}

func (f *flow) sendCloses(total uint8) {
	for ; f.closesSent < total; f.closesSent++ {
		if f.closesSent+1 == closeReceipt {
			f.queueReceipt(wire.TypeClose)
		} else {
			f.conn.queueControl(f, wire.Header{Channel: f.ch.ID(), Type: wire.TypeClose})
		}
	}
}

// settle forgets a flow whose messages the peer holds.
func (f *flow) settle() {
	if f.settled {
		return
	}
	f.settled = true
	if f.unsent > 0 {
		f.conn.owing++
	}
	f.expiry.stop()
	delete(f.conn.closing, f.ch.ID())
	f.ch.Delivered()
	f.conn.engine.IDFreed()
}
