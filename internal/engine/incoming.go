package engine

import (
	"errors"
	"io"
	"sync"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/buffer"
	"github.com/datachannel/datachannel/internal/list"
)

// joinEarly is the size up to which a message is made contiguous as it finishes,
// which frees the slack of its blocks. Larger ones are joined by Receive, without
// the lock.
const joinEarly = 64 << 10

// Incoming is a message from its first byte until the application has it.
//
// The transport puts it in line with Queue or Offer, before or after it fills it,
// and ends it with Finish or Abandon. It counts against the receive buffer from
// Begin on, so every Incoming must be either put in line and finished, or
// abandoned.
type Incoming struct {
	ch     *Channel
	source Source

	link     list.Link[*Incoming] // in the channel's ready or unordered list
	connLink list.Link[*Incoming] // in the connection's waiting or droppable list

	whole  []byte       // the bytes, if they came or were joined in one piece
	loan   buffer.Loan  // behind whole, if that is pooled
	pieces buffer.Chain // otherwise
	size   int64        // bytes so far, or the announced length if that is more
	got    int64

	charged  int
	reserved int // granted by Admit and not yet written
	wanted   int // refused by Admit
	account  account

	kind     channel.Kind
	complete bool
	awaited  bool // a reader has waited for it
	taken    bool // by NextReader
	gone     bool // read, dropped or abandoned
	pooled   bool // the transport has let go of it
	batch    bool // whole holds several messages
}

var incomingPool = sync.Pool{New: func() any { return new(Incoming) }}

// Deliver puts a whole message next in line, and takes ownership of data.
func (ch *Channel) Deliver(kind channel.Kind, data []byte) {
	in := incomingPool.Get().(*Incoming)
	in.ch, in.kind, in.gone = ch, kind, ch.deaf()
	if !in.gone {
		ch.ready.PushBack(&in.link, in)
		in.FinishWith(data)
	}
}

// Begin starts a message. source is needed only by a transport that calls Admit.
func (ch *Channel) Begin(kind channel.Kind, source Source) *Incoming {
	in := incomingPool.Get().(*Incoming)
	in.ch, in.kind, in.source, in.gone = ch, kind, source, ch.deaf()
	in.reaccount()
	return in
}

func (ch *Channel) deaf() bool {
	return ch.discarding || ch.receiveErr != nil || ch.conn.err != nil
}

// Announce gives the length that the sender claims, so that Receive can refuse
// the message early. Nothing is allocated for it.
func (in *Incoming) Announce(length int64) {
	in.size = max(in.size, length)
	in.changed()
}

// Queue puts an ordered message next in line. Later ones wait until it ends.
func (in *Incoming) Queue() { in.join(&in.ch.ready) }

// Offer is Queue for an unordered message, which holds up no other.
func (in *Incoming) Offer() { in.join(&in.ch.unordered) }

func (in *Incoming) join(line *list.List[*Incoming]) {
	if in.ch.deaf() {
		in.drop()
	}
	if !in.gone {
		line.PushBack(&in.link, in)
		in.changed()
	}
}

// Write appends a copy of p.
func (in *Incoming) Write(p []byte) {
	if in.Unwanted() {
		return
	}
	buffer.Append(&in.pieces, p)
	in.grew(len(p))
	in.changed()
}

func (in *Incoming) grew(n int) {
	in.got += int64(n)
	in.size = max(in.size, in.got)
	in.reserved = 0
	in.ch.stats.BytesReceived += uint64(n)
}

// Finish says that the message is whole.
func (in *Incoming) Finish() {
	if in.Unwanted() {
		return
	}
	if n := in.pieces.Len(); n > 0 && n <= joinEarly && !in.taken && !in.ch.mayPool() {
		in.whole = in.pieces.Take()
	}
	in.complete, in.size, in.reserved, in.source = true, in.got, 0, nil
	in.connLink.Remove()
	in.ch.stats.MessagesReceived++
	in.changed()
}

// MinLoan is the size from which the pools are cheaper than the allocator.
const MinLoan = 1 << 10

// mayPool reports whether a whole message should stay in pooled memory. That spares
// an allocation if NextReader takes it, as it did the last one. Pooled memory has
// slack that no account shows, so it is used only while little is unread.
func (ch *Channel) mayPool() bool { return ch.copiedOut && ch.conn.unread() < readAhead }

// Borrow returns an empty slice with pooled room for the n bytes that are to go to
// FinishWith, or nil if the transport is to allocate them.
func (in *Incoming) Borrow(n int) []byte {
	if n > buffer.MaxLoan || !in.ch.mayPool() {
		return nil
	}
	return in.loan.Borrow(n)
}

// FinishWith is Write and Finish for a message that has had no Write. It takes
// ownership of data instead of copying it. Once the message is in line too, the
// transport must not touch it again.
func (in *Incoming) FinishWith(data []byte) {
	if !in.Unwanted() {
		in.whole, in.pooled = data, true
		in.grew(len(data))
		in.Finish()
	}
}

// Abandon says that the message will not be whole, or will not be put in line.
// It does nothing to a whole message that is in line.
func (in *Incoming) Abandon() {
	if !in.complete || !in.link.Linked() && !in.taken {
		in.source = nil
		in.drop()
		in.ch.conn.roomFreed()
	}
}

// Unwanted reports whether the rest of the message would be discarded.
func (in *Incoming) Unwanted() bool {
	if !in.gone && !in.complete && in.ch.deaf() {
		in.drop()
	}
	return in.gone
}

func (in *Incoming) len() int { return len(in.whole) + in.pieces.Len() }

func (in *Incoming) oversize() bool {
	return !in.batch && in.size > int64(in.ch.conn.Limits.MaxMessageSize)
}

// changed brings the line, the accounts and the readers up to date with in.
func (in *Incoming) changed() {
	ch := in.ch
	if in.link.In(&ch.unordered) && (in.complete || in.oversize()) {
		ch.ready.PushBack(&in.link, in)
	}
	in.reaccount()
	if ch.readers > 0 {
		ch.await()
		// Receive has no use for a part of a message.
		if in.complete || ch.streamers > 0 || in.oversize() {
			ch.readable.broadcast()
		}
	}
	ch.conn.dropOldest()
	if ch.conn.Withholding() {
		ch.conn.roomFreed() // it may have taken less than was reserved, or be exempt now
	}
}

// drop forgets the message and whatever it holds.
func (in *Incoming) drop() {
	if in.gone {
		return
	}
	in.gone = true
	in.link.Remove()
	in.connLink.Remove()
	in.whole = nil
	if in.complete { // otherwise the transport may still be filling it
		in.loan.Return()
	}
	in.pieces.Reset()
	in.reaccount()
	in.ch.readable.broadcast()
	in.resume() // the transport has yet to get rid of the rest
}

func (ch *Channel) dropIncoming(which func(*Incoming) bool) {
	for _, line := range [...]*list.List[*Incoming]{&ch.ready, &ch.unordered} {
		for in := range line.All {
			if which(in) {
				in.drop()
			}
		}
	}
	ch.conn.roomFreed()
}

func (ch *Channel) stopReceiving(err error) {
	if ch.receiveErr == nil {
		ch.receiveErr = err
		gap := false
		ch.dropIncoming(func(in *Incoming) bool {
			gap = gap || !in.complete && ch.endsAtGap()
			return gap || !in.complete
		})
		ch.readable.broadcast()
	}
}

// endsAtGap reports whether a message that a failure cut short takes the later
// ones with it. A reliable, ordered channel must not deliver around it.
func (ch *Channel) endsAtGap() bool {
	return !ch.cfg.Unordered && ch.cfg.Reliability.Reliable() && !errors.Is(ch.receiveErr, io.EOF)
}
