package qdc

import (
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/quicvarint"

	"github.com/datachannel/datachannel/internal/engine"
	"github.com/datachannel/datachannel/internal/list"
	"github.com/datachannel/datachannel/wire"
)

// inbound is one incoming stream. One goroutine at a time reads it. Until the
// engine admits its message it is only peeked at, so that QUIC's flow control and
// stream limit push back on the peer, and it waits without a goroutine.
type inbound struct {
	conn   *conn
	str    *quic.ReceiveStream
	stream uint64 // its count; see flow

	finalSize   atomic.Int64 // plus one; zero while unknown
	onFinalSize func(int64)  // made once, and kept through the pool

	// Guarded by the inbox.
	openLink list.Link[*inbound]
	round    uint64

	// Guarded by the engine.
	silentLink, unfinishedLink list.Link[*inbound]
	ours                       bool // not media

	// The reading goroutine's.
	header       wire.Header
	headerLength int // zero until the header is known
	open         *openBody
	flow         *flow
	msg          *engine.Incoming
	reliable     bool   // its channel is known to be
	whole        []byte // if it is read into one slice: the stream so far, but for skipped bytes
	skipped      int
	got          int64 // bytes read, the header included
	peeked       [wire.MaxHeaderLength]byte
}

var inboundPool = sync.Pool{New: func() any {
	in := new(inbound)
	in.onFinalSize = func(size int64) { in.conn.inbox.ended(in, size) }
	return in
}}

func (c *conn) newInbound(stream uint64) *inbound {
	in := inboundPool.Get().(*inbound)
	in.conn, in.stream = c, stream
	return in
}

// recycle follows done, unless QUIC's callback or a list may still refer to in.
func (in *inbound) recycle() {
	if _, ended := in.size(); ended && !in.conn.failed() {
		*in = inbound{onFinalSize: in.onFinalSize}
		inboundPool.Put(in)
	}
}

// malformed is a fault in the peer's bytes.
type malformed struct{ error }

var errMedia = errors.New("not a data channel's stream")

// read goes on with the stream until it is done or has to wait for the engine.
// Unless patient, it leaves the stream to a new goroutine rather than wait for the
// peer, and reports whether it lost time in finding that out.
func (in *inbound) read(patient bool) (stalled bool) {
	var deadline time.Time
	if !patient {
		deadline = time.Now().Add(patience)
	}
	_ = in.str.SetReadDeadline(deadline) // it only ever returns nil
	err := in.advance(patient)
	switch {
	case err == nil:
	case errors.Is(err, os.ErrDeadlineExceeded) && !patient:
		go in.read(true)
		return true
	default:
		in.fail(err)
	}
	return false
}

// advance returns nil when there is no more to do for now. The stream may then be
// in other hands already.
func (in *inbound) advance(patient bool) error {
	if in.headerLength == 0 {
		if err := in.peekHeader(patient); err != nil {
			return err
		}
	}
	if in.header.Type != wire.TypeData && in.header.Type != wire.TypeBatch {
		return in.readControl()
	}
	return in.readMessage(patient)
}

// size returns the stream's length, if the peer has ended or reset it.
func (in *inbound) size() (int64, bool) {
	size := in.finalSize.Load()
	return size - 1, size > 0
}

func (in *inbound) peekHeader(patient bool) error {
	c := in.conn
	buf := &in.peeked
	need := 1
	if size, ok := in.size(); ok && !patient {
		need = int(min(max(size, 1), wire.MaxHeaderLength))
	}
	for {
		n, readErr := in.str.Peek(buf[:need])
		id, _, idErr := quicvarint.Parse(buf[:n])
		if idErr == nil && id < connectionID && c.mux != nil && c.isFlow(id) {
			return errMedia
		}
		in.header.Channel = id
		h, length, err := c.dialect.ParseHeader(buf[:n])
		if err == nil {
			in.header, in.headerLength = h, length
			return nil
		}
		short, ok := errors.AsType[*wire.ShortError](err)
		switch {
		case !ok:
			return malformed{err}
		case errors.Is(readErr, io.EOF):
			if idErr != nil {
				in.header.Channel = connectionID // nobody's
			}
			return malformed{errors.New("stream ends within its header")}
		case readErr != nil:
			return readErr
		}
		need = short.Need
	}
}

// fail ends a stream that did not bring a whole message.
func (in *inbound) fail(err error) {
	c := in.conn
	if errors.Is(err, errMedia) {
		_ = in.str.SetReadDeadline(time.Time{})
		in.str.SetReceiveFinalSizeCallback(nil)
		c.mux.addStream(in.str)
	} else {
		in.str.CancelRead(codeExpired) // QUIC frees a stream only once its end is taken
	}

	c.engine.Mu.Lock()
	defer c.engine.Mu.Unlock()
	reset, wasReset := errors.AsType[*quic.StreamError](err)
	bad, wasBad := errors.AsType[malformed](err)
	switch {
	case errors.Is(err, errMedia):
	case wasReset:
		if ending, ok := goodbyes[reset.ErrorCode]; ok && reset.Remote {
			c.onGoodbye(ending, in.stream)
		} else if in.headerLength == 0 && reset.Remote && reset.ErrorCode&codeRefused != 0 {
			c.frontier.wait(in.stream, heldRefusal{c, uint64(reset.ErrorCode &^ codeRefused), in.stream})
		} else if in.msg == nil && reset.ErrorCode != codeExpired {
			c.frontier.lastAbort = max(c.frontier.lastAbort, in.stream)
		}
	case !wasBad:
		c.lost(err)
	case c.shared() && (c.flows[in.header.Channel] == nil || !c.flows[in.header.Channel].known) && in.flow == nil:
		// Media on a flow that we were not told of is no reason to end the channels.
		c.log.Debug("discarded a stream of no known channel or flow", "reason", bad.Error())
	default:
		c.violation("%v", bad.error)
	}
	if in.msg != nil {
		in.msg.Abandon()
	}
	in.done()
}

// done says, with the lock held, that nothing more will come of the stream.
func (in *inbound) done() {
	c := in.conn
	if c.failed() {
		return // what it brought has been dropped, and held must say so
	}
	in.unfinishedLink.Remove()
	in.silentLink.Remove()
	if f := in.flow; f != nil {
		f.pending--
		f.maybeTaken()
	}
	c.frontier.release(c)
}
