package rx

import (
	"time"

	"github.com/datachannel/datachannel/sctp/internal/congestion"
	"github.com/datachannel/datachannel/sctp/internal/packet"
)

const (
	// ackDelay is how long a lone packet waits for its SACK. It is QUIC's default:
	// the 200 ms that RFC 9260 §6.2 allows would distort the sender's timers.
	ackDelay = 25 * time.Millisecond

	// maxWindow fills 1 Gbit/s at a round trip of 130 ms. It also bounds what the
	// peer may still send once the buffer is full.
	maxWindow = 16 << 20

	// minWindow is the least that INIT may advertise (RFC 9260 §3.3.2).
	minWindow = 1500

	// overhead is what a held chunk or an unfinished message costs beyond its
	// payload.
	overhead = 192
)

// Sink takes the messages.
type Sink interface {
	// Room returns how many more bytes it would like, which may be negative.
	Room() int

	// Message delivers a message that came in one chunk. data is only lent.
	Message(stream uint16, ppid uint32, data []byte)

	// Begin starts a message that comes in fragments. An ordered one ends before
	// the stream's next ordered message starts.
	Begin(stream uint16, ppid uint32, unordered bool) Message

	// Misordered says that the stream's chunks broke their sequence, although the
	// peer never abandoned any. A message may be missing.
	Misordered(stream uint16)
}

// Message takes the fragments of one message, in order, and then either Finish
// or Abandon.
type Message interface {
	Write(p []byte)
	Finish()
	Abandon()
}

// Receiver is the receiving half of an association.
type Receiver struct {
	tracker
	assembler

	// promised is how much payload the peer may send by any window that it was
	// told, and remaining by the last one.
	promised, remaining int
	largest             int // of all windows advertised

	hasData bool // the packet in hand has a chunk to acknowledge
	unacked int  // packets
	ackAt   time.Duration
	sack    packet.Sack
}

// InitialWindow returns the window for INIT, given the sink's room.
func InitialWindow(room int) int { return min(max(room, minWindow), maxWindow) }

// New returns a receiver whose first TSN is tsn, and that has advertised window.
// It discards chunks from that many streams on.
func New(sink Sink, tsn uint32, window int, streams uint16, interleaved bool) *Receiver {
	r := &Receiver{promised: window, remaining: window, largest: window, ackAt: congestion.Never}
	r.cumulative = packet.Widen(tsn) - 1
	r.sink, r.streamCount, r.interleaved = sink, streams, interleaved
	return r
}

// Cumulative returns the TSN up to which everything has come.
func (r *Receiver) Cumulative() uint32 { return uint32(r.cumulative) }

// Data takes one chunk, whose payload is not empty.
func (r *Receiver) Data(d *packet.Data) {
	tsn := packet.Unwrap(d.TSN, r.cumulative)
	inOrder := tsn == r.cumulative+1
	r.hasData = true
	if d.Immediate || !inOrder || len(r.runs) > 0 {
		r.AckNow()
	}
	if r.duplicate(tsn) || !r.admit(tsn) || !inOrder && !r.add(tsn) {
		r.AckNow()
		return
	}
	r.promised -= len(d.Payload)
	r.remaining -= len(d.Payload)
	r.take(d, tsn, inOrder)
	if inOrder {
		r.advance(tsn)
		r.settle(r.cumulative)
	}
}

// admit decides whether there is room for a new chunk.
//
// One that was promised room or that fills a gap is taken even into a full
// buffer (RFC 9260 §6.2). The overdraft covers a whole window and the bookkeeping
// of all the chunks that can be in flight, so only a peer that ignores the window
// reaches its end.
func (r *Receiver) admit(tsn uint64) bool {
	room := r.sink.Room() - r.charged
	return room > 0 || (r.promised > 0 || tsn < r.highest()) && room > -(r.largest+maxAhead*overhead)
}

// Forward takes a FORWARD-TSN or an I-FORWARD-TSN (RFC 3758 §3.6).
func (r *Receiver) Forward(f *packet.Forward) {
	r.AckNow()
	tsn := packet.Unwrap(f.Cumulative, r.cumulative)
	if tsn <= r.cumulative {
		return
	}
	r.skipped = true
	r.settle(tsn)
	for _, s := range f.Skips {
		r.skip(s, tsn)
	}
	r.advance(tsn)
	r.settle(r.cumulative)
}

// Reset starts the streams anew once all up to lastTSN has come, and then calls
// done: now, or in a later call of Data or Forward (RFC 6525 §5.2.2). No streams
// means all.
func (r *Receiver) Reset(lastTSN uint32, streams []uint16, done func()) {
	r.deferReset(max(packet.Unwrap(lastTSN, r.cumulative), r.cumulative), streams, done)
	r.settle(r.cumulative)
}

// EndPacket is called after the last chunk of each packet.
func (r *Receiver) EndPacket(now time.Duration) {
	if !r.hasData {
		return
	}
	r.hasData = false
	if r.unacked++; r.unacked >= 2 {
		r.AckNow()
	}
	r.ackAt = min(r.ackAt, now+ackDelay)
}

// AckNow makes a SACK due.
func (r *Receiver) AckNow() { r.ackAt = 0 }

// AckAt returns when a SACK is due, or [congestion.Never].
func (r *Receiver) AckAt() time.Duration { return r.ackAt }

func (r *Receiver) window() int { return min(max(r.sink.Room()-r.charged, 0), maxWindow) }

// WindowOpened makes a SACK due, and says so, if the window is now much larger
// than the peer believes. Smaller gains wait for the next SACK.
func (r *Receiver) WindowOpened() bool {
	if r.remaining > maxWindow/2 || r.ackAt == 0 || r.window() < 2*max(r.remaining, 0)+min(r.largest/4, 16<<10) {
		return false
	}
	r.AckNow()
	return true
}

// AppendSack appends a SACK of at most size bytes.
func (r *Receiver) AppendSack(b []byte, size int) []byte {
	r.report(&r.sack, (size-packet.SackLen)/4)
	r.remaining = r.window()
	r.promised, r.largest = max(r.promised, r.remaining), max(r.largest, r.remaining)
	r.sack.Window = uint32(r.remaining)
	r.unacked, r.ackAt = 0, congestion.Never
	return r.sack.Append(b)
}
