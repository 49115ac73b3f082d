package qdc

import (
	"errors"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/engine"
	"github.com/datachannel/datachannel/internal/list"
	"github.com/datachannel/datachannel/wire"
)

// sender decides what goes out next. Only its goroutine opens streams, so they
// are opened in the order of their sequence numbers, and after the channel's Open.
type sender struct {
	wake    chan struct{}
	busy    bool
	control []control
	flushed chan struct{} // closed when control is empty and the sender is idle

	spare     *quic.SendStream // opened and not yet used
	starved   bool             // the peer allows no more streams for now
	blocked   int              // writes that wait for flow control
	choked    bool             // starved because there are too many of those
	streaming list.List[*flow] // those with an unfinished message

	// Only the sender's goroutine uses these.
	forgotAt uint64 // see forgetOldStreams
	path     quic.ConnectionStats
	lead     lead
}

type control struct {
	flow   *flow // nil for a message about the connection
	header wire.Header

	refusal bool // of flow, in place of a message
}

// piece is one write to QUIC.
type piece struct {
	flow      *flow
	str       *quic.SendStream // nil for a datagram
	data      []byte
	keep      int  // bytes that must arrive even if the stream is reset
	continued bool // the stream is older than others that we have written to
	last      bool
	isClose   bool
}

const (
	// maxPiece is the most that one channel sends in its turn.
	maxPiece = 64 << 10

	// packetPayload is about what one packet carries on any path.
	packetPayload = 1150

	// A batch is delivered once all of it is there. On an ordered channel its
	// messages would wait for each other anyway; on another it is one packet.
	maxOrderedBatch = 16 << 10
	maxBatched      = 4 << 10

	// quicdcWindow is how many messages of an ordered channel go out before we wait
	// for them to arrive. quicdc ends its connection at 256 ahead of a gap.
	quicdcWindow = 250
)

type scratch [wire.MaxHeaderLength + maxPiece]byte

// Scratch space is pooled, so that an idle connection has none.
var scratchPool = sync.Pool{New: func() any { return new(scratch) }}

// Sendable implements [engine.Transport].
func (c *conn) Sendable() {
	if s := &c.sender; !s.busy {
		s.busy = true
		s.wake <- struct{}{}
	}
}

func (c *conn) queueControl(f *flow, h wire.Header) { c.enqueue(control{flow: f, header: h}) }

func (c *conn) enqueue(next control) {
	if next.flow != nil {
		next.flow.addUnsent(1)
	}
	c.sender.control = append(c.sender.control, next)
	c.Sendable()
}

func (s *sender) whenFlushed() <-chan struct{} {
	if s.flushed == nil {
		s.flushed = make(chan struct{})
	}
	flushed := s.flushed
	s.tellFlushed()
	return flushed
}

func (s *sender) tellFlushed() {
	if s.flushed != nil && !s.busy && len(s.control) == 0 {
		close(s.flushed)
		s.flushed = nil
	}
}

func (c *conn) send() {
	for {
		select {
		case <-c.sender.wake:
		case <-c.engine.Context().Done():
			return
		}
		buf := scratchPool.Get().(*scratch)
		c.sender.lead.afterIdle(c.qc.ConnectionStats().BytesSent)
		for p, ok := c.nextPiece(buf); ok; p, ok = c.nextPiece(buf) {
			c.write(p)
		}
		scratchPool.Put(buf)
	}
}

func (c *conn) nextPiece(buf *scratch) (piece, bool) {
	s := &c.sender
	s.path = c.qc.ConnectionStats()
	now := time.Now()
	c.engine.Mu.Lock()
	defer c.engine.Mu.Unlock()
	for !c.failed() {
		s.deferCloses()
		if len(s.control) > 0 && c.haveStream() {
			if !s.control[0].refusal {
				return c.controlPiece(buf), true
			}
			s.sendRefusal(s.popControl().flow)
			continue
		}
		m := c.nextMessage(now)
		if m == nil {
			// Expiry in the queue may have finished a channel just now.
			if len(s.control) > 0 && !s.starved {
				continue
			}
			break
		}
		if p, ok := m.Channel.Link.(*flow).piece(m, buf, now); ok {
			p.flow.heardAtWrite = s.path.PacketsReceived
			return p, true
		}
	}
	if c.shared() {
		s.dropSpare() // once the media opens a later stream, the peer would wait for it
	}
	s.busy = false
	s.tellFlushed()
	return piece{}, false
}

// nextMessage asks the scheduler, unless there is no stream to start a message on.
// Then the unfinished ones take turns, since their ends are what frees streams.
func (c *conn) nextMessage(now time.Time) *engine.Outgoing {
	s := &c.sender
	if !s.starved {
		return c.engine.Next(now)
	}
	for f := range s.streaming.All {
		if m := f.ch.Head(now); m != nil && f.holds == 0 {
			s.streaming.PushBack(&f.streaming, f)
			return m
		}
	}
	return nil
}

// haveStream makes sure of a spare stream, or else starts waiting for one.
func (c *conn) haveStream() bool {
	s := &c.sender
	if s.spare != nil || s.starved {
		return !s.starved
	}
	if s.blocked >= maxStreams {
		// Each has a goroutine, and the peer may grant streams without any bytes.
		s.starved, s.choked = true, true
		return false
	}
	str, err := c.qc.OpenUniStream()
	if err == nil {
		s.spare = str
		return true
	}
	s.starved = true
	if _, full := errors.AsType[*quic.StreamLimitReachedError](err); full {
		go c.awaitStream()
	}
	return false
}

func (c *conn) awaitStream() {
	str, err := c.qc.OpenUniStreamSync(c.engine.Context())
	if err != nil {
		return // the connection is ending
	}
	c.engine.Mu.Lock()
	defer c.engine.Mu.Unlock()
	c.sender.spare, c.sender.starved = str, false
	if c.failed() {
		c.sender.dropSpare()
	}
	c.Sendable()
}

func (s *sender) takeSpare() *quic.SendStream {
	str := s.spare
	s.spare = nil
	return str
}

func (s *sender) dropSpare() {
	if s.spare != nil {
		s.takeSpare().CancelWrite(codeExpired)
	}
}

func (s *sender) popControl() control {
	next := s.control[0]
	s.control[0] = control{}
	if s.control = s.control[1:]; len(s.control) == 0 {
		s.control = nil
	}
	return next
}

// deferCloses keeps a Close behind the bytes that flow control holds back. Were
// they reset later, or their silent stream given up, the peer would see a clean end
// with a message missing.
func (s *sender) deferCloses() {
	for len(s.control) > 0 {
		next := s.control[0]
		if next.header.Type != wire.TypeClose || next.flow == nil || next.flow.blocked == 0 {
			return
		}
		s.popControl().flow.lateCloses++
	}
}

// unblock follows the write of a piece that deferCloses has waited for.
func (f *flow) unblock() {
	for f.blocked--; f.blocked == 0 && f.lateCloses > 0; f.lateCloses-- {
		f.conn.queueControl(f, wire.Header{Channel: f.ch.ID(), Type: wire.TypeClose})
		f.addUnsent(-1) // it was counted when it was first queued
	}
}

func (c *conn) controlPiece(buf *scratch) piece {
	s := &c.sender
	next := s.popControl()
	p := piece{flow: next.flow, str: s.takeSpare(), data: c.dialect.AppendHeader(buf[:0], next.header), last: true}
	p.isClose = next.header.Type == wire.TypeClose
	if f := next.flow; f != nil {
		f.addUnsent(-1)
		f.heardAtWrite = s.path.PacketsReceived
		if next.header.Type == wire.TypeOpen {
			p.data = c.dialect.AppendOpen(p.data, *f.open)
			f.open, f.lastStream = nil, count(p.str.StreamID())
		}
	}
	return p
}

// piece takes the next bytes of m. If it takes none, it has changed what the
// scheduler will answer.
func (f *flow) piece(m *engine.Outgoing, buf *scratch, now time.Time) (piece, bool) {
	c := f.conn
	switch {
	case m.Aborted():
		f.abortCurrent()
	case m.Started() && f.overdue(m, now):
		f.resetCurrent(codeExpired)
	case m.Started():
		return f.fill(piece{flow: f, str: f.current, data: buf[:0], continued: true}, m, now), true
	case f.usesDatagrams() && m.Complete() && f.fitsDatagram(m, buf):
		return f.datagram(m, buf), true
	case f.unconfirmed >= quicdcWindow:
		f.hold()
		f.whenQuiet(func() {
			f.unconfirmed = 0
			f.release()
		})
	case c.haveStream():
		return f.start(m, buf, now), true
	}
	return piece{}, false
}

func (f *flow) header(m *engine.Outgoing) wire.Header {
	return wire.Header{
		Channel:     f.ch.ID(),
		Type:        wire.TypeData,
		Text:        m.Kind == channel.Text,
		HasSequence: !f.unordered,
		Sequence:    f.nextSequence,
	}
}

func (f *flow) start(m *engine.Outgoing, buf *scratch, now time.Time) piece {
	c := f.conn
	p := piece{flow: f, str: c.sender.takeSpare()}
	f.lastStream = count(p.str.StreamID())
	if c.dialect == wire.Ext && f.reliability.Reliable() && !m.Alone() {
		if p.data = f.batch(m, buf, now); p.data != nil {
			p.last = true
			return p
		}
	}
	h := f.header(m)
	f.nextSequence++
	if c.dialect == wire.Quicdc && !f.unordered {
		f.unconfirmed++
	}
	// The Length lets the receiver tell that a message is whole in spite of a reset.
	if m.Complete() && (m.Len() > packetPayload || !f.reliability.Reliable()) {
		h.HasLength, h.Length = true, uint64(m.Len())
	}
	p.data = c.dialect.AppendHeader(buf[:0], h)
	// An empty message is all header, and must not outlive its deadline as one.
	if !m.Complete() || !f.reliability.Reliable() && m.Len() > 0 {
		p.keep = len(p.data)
	}
	return f.fill(p, m, now)
}

// fill appends the channel's turn of m to p.
func (f *flow) fill(p piece, m *engine.Outgoing, now time.Time) piece {
	s := &f.conn.sender
	deadline, first := m.Deadline, !m.Started()
	room := p.data[len(p.data) : len(p.data)+min(maxPiece, quantum(&s.path))]
	n, last := m.Read(room)
	p.data, p.last = p.data[:len(p.data)+n], last
	if last {
		f.current = nil
		f.streaming.Remove()
	} else if first {
		f.current = p.str
		s.streaming.PushBack(&f.streaming, f)
	}
	if !f.reliability.Reliable() && f.conn.dialect != wire.Quicdc {
		f.watchExpiry(p, first, deadline, now)
	}
	return p
}

// batch packs the small messages at the front of the queue, if m is one.
func (f *flow) batch(m *engine.Outgoing, buf *scratch, now time.Time) []byte {
	limit := min(maxOrderedBatch, quantum(&f.conn.sender.path))
	if f.unordered {
		limit = packetPayload
	}
	h := f.header(m)
	h.Type = wire.TypeBatch
	body := buf[wire.MaxHeaderLength:wire.MaxHeaderLength]
	for m != nil && m.Complete() && m.Len() <= maxBatched && len(body)+m.Len() < limit {
		body = wire.AppendEntry(body, m.Len(), m.Kind == channel.Text)
		n, _ := m.Read(body[len(body) : len(body)+m.Len()])
		body = body[:len(body)+n]
		h.Count++
		m = f.ch.Head(now)
	}
	if h.Count == 0 {
		return nil
	}
	f.nextSequence += h.Count
	h.Length = uint64(len(body))
	header := wire.Ext.AppendHeader(buf[:0], h)
	data := buf[wire.MaxHeaderLength-len(header) : wire.MaxHeaderLength+len(body)]
	copy(data, header)
	return data
}

// abortCurrent tells the peer of a message that the application gave up.
func (f *flow) abortCurrent() {
	if f.conn.dialect != wire.Quicdc || f.closesSeen > 0 {
		f.resetCurrent(codeAborted)
		return
	}
	// quicdc waits for ever for a sequence number whose header it has not read.
	f.hold()
	f.whenQuiet(func() {
		f.resetCurrent(codeAborted)
		f.release()
	})
}

// resetCurrent ends the unfinished message, if there is one.
func (f *flow) resetCurrent(code quic.StreamErrorCode) {
	if f.current == nil {
		return
	}
	f.current.CancelWrite(code)
	f.current = nil
	f.streaming.Remove()
	if m := f.ch.Unfinished(); m != nil {
		m.Discard()
	}
	f.conn.Sendable()
}
