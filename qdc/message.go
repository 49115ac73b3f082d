package qdc

import (
	"errors"
	"fmt"
	"io"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/engine"
	"github.com/datachannel/datachannel/wire"
)

// maxWhole is the longest stream that is read straight into the slice which the
// application gets. Longer ones, and those with no end in sight, go in pieces.
const maxWhole = 1 << 20

// minSkipped is the size from which a Read of the header alone is worth its cost.
const minSkipped = 256

// Resume implements [engine.Source].
func (in *inbound) Resume() { in.conn.inbox.resume(in) }

func (in *inbound) readMessage(patient bool) error {
	size, whole := in.size()
	if in.header.Type == wire.TypeBatch {
		size, whole = int64(in.headerLength)+int64(in.header.Length), true
	}
	switch {
	case in.whole != nil:
		return in.readWhole()
	case whole && size <= maxWhole && in.got == 0:
		if !in.admit(int(size)) {
			return nil
		}
		// With the header in it, a message of 16 KiB would take the allocator's next
		// size. But a stream that is reset yields only the packet that its header came
		// in, and only to one Read.
		if in.reliable && size > minSkipped {
			in.skipped = in.headerLength
		}
		in.allocate(int(size) - in.skipped)
		return in.readWhole()
	case patient:
		return in.readPieces()
	default:
		go in.read(true)
		return nil
	}
}

func (in *inbound) allocate(n int) {
	if n >= engine.MinLoan {
		c := in.conn
		c.engine.Mu.Lock()
		in.whole = in.msg.Borrow(n)
		c.engine.Mu.Unlock()
	}
	if in.whole == nil {
		in.whole = make([]byte, 0, n)
	}
}

// admit finds the message its channel if it has none yet, and room for n bytes
// unless n is zero. If it returns false, the stream is resumed later or is done.
func (in *inbound) admit(n int) bool {
	c := in.conn
	c.engine.Mu.Lock()
	defer c.engine.Mu.Unlock()
	if in.msg == nil && !c.failed() {
		in.ours = true
		in.silentLink.Remove()
		defer c.frontier.release(c) // not before route, or a later Close would overtake the message
		// After our Close the peer may have answered and used the ID anew, on streams
		// that we have yet to see.
		if f := c.flows[in.header.Channel]; f != nil && f.closesSent > 0 && c.frontier.behind(in.stream) {
			c.frontier.wait(in.stream, in)
			return false
		}
		in.route()
	}
	if c.failed() {
		in.str.CancelRead(codeExpired)
		return false
	}
	return n == 0 || in.msg.Admit(n)
}

// passed implements waiter.
func (in *inbound) passed() {
	if in.route() {
		in.Resume()
	}
}

// route gives the message its place on its channel.
func (in *inbound) route() bool {
	c, h := in.conn, &in.header
	f := c.dataFlow(h.Channel)
	if f == nil {
		return false
	}
	in.flow, in.msg = f, f.ch.Begin(kindOf(h), in)
	in.reliable = f.known && f.reliability.Reliable()
	f.pending++
	f.firstData = min(f.firstData, in.stream)
	if c.dialect == wire.Quicdc && !f.known {
		// Its data never overtakes an Open, so this is for a channel that we closed.
		f.discardLate()
	}
	f.place(h, slot{msg: in.msg, count: max(h.Count, 1), stream: in.stream})
	return !c.failed()
}

func kindOf(h *wire.Header) channel.Kind {
	if h.Text {
		return channel.Text
	}
	return channel.Binary
}

func (in *inbound) readWhole() error {
	var err error
	for err == nil {
		var n int
		if in.got < int64(in.skipped) {
			n, err = in.str.Read(in.peeked[in.got:in.skipped])
		} else if room := in.whole[len(in.whole):cap(in.whole)]; len(room) > 0 {
			n, err = in.str.Read(room)
			in.whole = in.whole[:len(in.whole)+n]
		} else if n, err = in.str.Read(in.peeked[:1]); n > 0 {
			return in.lengthMismatch()
		}
		in.got += int64(n)
	}
	if err := in.ended(in.got, err); err != nil {
		return err
	}

	c := in.conn
	payload := in.whole[in.headerLength-in.skipped:]
	c.engine.Mu.Lock()
	defer c.engine.Mu.Unlock()
	if in.header.Type != wire.TypeBatch {
		in.msg.FinishWith(payload)
	} else if err := in.msg.FinishBatch(payload, in.header.Count); err != nil {
		return malformed{err}
	}
	in.done()
	in.recycle()
	return nil
}

// ended returns nil if err, after that many bytes, is the end of a whole message.
func (in *inbound) ended(got int64, err error) error {
	h := &in.header
	hasAll := h.HasLength && got-int64(in.headerLength) == int64(h.Length)
	if errors.Is(err, io.EOF) {
		if h.HasLength && !hasAll {
			return in.lengthMismatch()
		}
		return nil
	}
	// A deadline resets the stream even if all of it has arrived.
	if reset, ok := errors.AsType[*quic.StreamError](err); ok && reset.Remote && hasAll {
		return nil
	}
	return err
}

func (in *inbound) lengthMismatch() error {
	return malformed{fmt.Errorf("a message on channel %d does not have its Length of %d", in.header.Channel, in.header.Length)}
}

func (in *inbound) readPieces() error {
	if in.msg == nil && !in.admit(0) {
		return nil
	}
	var first [1]byte
	for {
		// Neither memory nor room is set aside until there is something to read.
		if _, err := in.str.Peek(first[:]); err == nil && !in.admit(maxPiece) {
			return nil
		}
		if done, err := in.readPiece(); done {
			return err
		}
	}
}

func (in *inbound) readPiece() (done bool, err error) {
	buf := scratchPool.Get().(*scratch)
	defer scratchPool.Put(buf)
	n, err := in.str.Read(buf[:maxPiece])
	isFirst := in.got == 0
	payload := buf[min(int64(n), max(0, int64(in.headerLength)-in.got)):n]
	in.got += int64(n)
	h := &in.header
	if h.HasLength && in.got-int64(in.headerLength) > int64(h.Length) {
		return true, in.lengthMismatch()
	}
	if done = err != nil; done {
		if err := in.ended(in.got, err); err != nil {
			return true, err
		}
	}

	c := in.conn
	c.engine.Mu.Lock()
	defer c.engine.Mu.Unlock()
	if isFirst && h.HasLength {
		in.msg.Announce(int64(h.Length))
	}
	in.msg.Write(payload)
	if done {
		in.msg.Finish()
		in.done()
	}
	return done, nil
}
