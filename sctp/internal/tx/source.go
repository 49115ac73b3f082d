package tx

import (
	"math"
	"time"
)

// Unlimited is the Retransmits of a message that has no such limit.
const Unlimited = math.MaxUint32

// Source has the messages to be sent.
type Source interface {
	// Next describes the message that is to have the next chunk, and reports
	// whether there is one. If only is not nil, it is that stream's or none.
	Next(p *Piece, only *Stream) bool

	// Read moves the next bytes of that message into b, which is no longer than
	// the piece, and reports whether they end it.
	Read(b []byte) (last bool)

	// Abandoned says that one of the stream's messages has been given up. If it is
	// unfinished, the source drops the rest of it.
	Abandoned(s *Stream, unfinished bool)
}

// Piece is as much of a message as is at hand.
type Piece struct {
	Stream *Stream

	// Len is positive, unless the application has given up a message that has
	// begun, which is then abandoned.
	Len int

	// PPID and Unordered count at the start of a message.
	PPID      uint32
	Unordered bool

	// Deadline is when retransmitting ends, or [congestion.Never].
	Deadline    time.Duration
	Retransmits uint32
}

// Stream is the state of an outgoing stream, from one reset to the next.
type Stream struct {
	ID uint16

	open, unordered bool      // a message has begun and not ended, and its sort
	mids            [2]uint32 // of the next ordered and unordered message
	mid, fsn, ppid  uint32    // of the open message
	lastTSN         uint64
}

// LastTSN returns a number that orders streams by when [Sender.Acked] will be
// true of them.
func (s *Stream) LastTSN() uint64 { return s.lastTSN }

func (s *Stream) begin(p *Piece) {
	next := &s.mids[0]
	if p.Unordered {
		next = &s.mids[1]
	}
	s.unordered, s.mid, s.fsn, s.ppid = p.Unordered, *next, 0, p.PPID
	*next++
}
