package qdc

import (
	"errors"
	"io"
	"time"

	"github.com/datachannel/datachannel/wire"
)

// openBody is what an Open says.
type openBody struct {
	wire.Open
	fits bool // false if its label was too long to read
}

// readControl takes in a message that is not data.
func (in *inbound) readControl() error {
	length, err := in.peekControl()
	switch {
	case errors.Is(err, wire.ErrLabelTooLong):
		in.open = &openBody{}
		in.str.CancelRead(codeExpired)
	case err != nil:
		return err
	default:
		// Peek has seen the end, so this does not wait. But QUIC checks the deadline
		// between packets, and a message that is half read cannot be peeked at again.
		_ = in.str.SetReadDeadline(time.Time{}) // it only ever returns nil
		if _, err := io.ReadFull(in.str, make([]byte, length+1)); !errors.Is(err, io.ErrUnexpectedEOF) {
			return err
		}
	}

	c := in.conn
	c.engine.Mu.Lock()
	defer c.engine.Mu.Unlock()
	if c.failed() {
		return nil
	}
	in.dispatch()
	in.done()
	return nil
}

// peekControl waits for the whole message and its end, and returns its length.
// Until then its bytes stay within QUIC's flow control.
func (in *inbound) peekControl() (int, error) {
	length := in.headerLength
	size, sized := in.size()
	for have := length; ; {
		// Ask for one byte more, to learn of the end. A long label is asked for step
		// by step, so that a mere claim allocates nothing.
		want := min(length+1, 2*have+64)
		if sized {
			want = int(min(size+1, int64(2*have+64)))
		}
		buf := make([]byte, want)
		n, readErr := in.str.Peek(buf)
		if readErr != nil && !errors.Is(readErr, io.EOF) {
			return 0, readErr
		}
		have = n
		if in.header.Type == wire.TypeOpen {
			open, bodyLength, err := in.conn.dialect.ParseOpen(buf[in.headerLength:n])
			short, isShort := errors.AsType[*wire.ShortError](err)
			switch {
			case isShort && readErr == nil:
				length = in.headerLength + short.Need - 1
				continue
			case errors.Is(err, wire.ErrLabelTooLong):
				return 0, err
			case err != nil:
				return 0, malformed{errors.New("bad Open: " + err.Error())}
			}
			in.open, length = &openBody{open, true}, in.headerLength+bodyLength
		}
		switch {
		case n > length:
			return 0, malformed{errors.New("bytes follow the end of an Open or Close")}
		case readErr != nil:
			return length, nil
		}
	}
}

func (in *inbound) dispatch() {
	c, id := in.conn, in.header.Channel
	switch in.header.Type {
	case wire.TypeOpen:
		switch f := c.flows[id]; {
		case f == nil || !f.known:
			c.onOpen(id, in.open.Open, in.open.fits)
		case f.closesSent == 0 && c.dialect != wire.Quicdc || f.reopening:
			c.violation("Open for channel %d, which is open", id)
		default:
			// An earlier stream may yet free the ID.
			f.reopening = true
			c.frontier.wait(in.stream, heldOpen{c, id, in.open})
		}
	case wire.TypeOpenOK:
		c.onOpenOK(id)
	case wire.TypeClose:
		// For connectionID it only asks for an acknowledgement; see watchSilence.
		if id < connectionID {
			c.frontier.wait(in.stream, heldClose{c, id, in.stream})
		}
	case wire.TypeReceipt:
		c.onReceipt(id)
	case wire.TypeLimit:
		c.engine.Peer.MaxMessageSize = int(min(in.header.Length, uint64(c.engine.Limits.MaxMessageSize)))
	}
}

// These waiters keep no hold on their streams, of which there may be many.
type (
	heldOpen struct {
		conn *conn
		id   uint64
		body *openBody
	}
	heldClose struct {
		conn       *conn
		id, stream uint64
	}
)

func (o heldOpen) passed()  { o.conn.onOpen(o.id, o.body.Open, o.body.fits) }
func (c heldClose) passed() { c.conn.onClose(c.id, c.stream) }
