package tx

import (
	"time"

	"github.com/datachannel/datachannel/internal/list"
	"github.com/datachannel/datachannel/sctp/internal/congestion"
	"github.com/datachannel/datachannel/sctp/internal/packet"
)

const (
	never = congestion.Never

	// maxOutstanding keeps 16-bit sequence numbers and gap offsets unambiguous.
	maxOutstanding = 1<<15 - 1

	// messageOverhead is counted against the peer's window for each message, as
	// receivers count their bookkeeping.
	messageOverhead = 128

	// minSplit is the smallest message that is cut only to fill a packet, and
	// minFragment the least room that is worth a chunk's header.
	minSplit, minFragment = 256, 32
)

type state uint8

const (
	inFlight state = iota
	lost           // awaits retransmission
	acked          // by a gap block
	abandoned
)

// chunk is one TSN that has not been acknowledged cumulatively.
type chunk struct {
	wire     []byte // nil for a TSN that only stands for an abandoned message's rest
	stream   *Stream
	flight   uint64 // of its last transmission
	deadline time.Duration
	mid      uint32

	retransmits, limit uint32
	previous, next     uint16 // distances to the neighbours in its message, or zero
	cost               uint16 // against the peer's window

	state           state
	last, unordered bool
}

func (c *chunk) reliable() bool { return c.deadline == never && c.limit == Unlimited }

// spent reports whether c may not be retransmitted.
func (c *chunk) spent(now time.Duration) bool { return now >= c.deadline || c.retransmits >= c.limit }

// flight is consecutive TSNs that left in one packet. Flights are numbered in
// the order of sending, which is the order that loss detection goes by.
type flight struct {
	congestion.Stamp
	first          uint64
	count, pending int // chunks, and those of them still in flight
}

// Config holds what the handshake settled.
type Config struct {
	TSN, PeerWindow uint32
	Interleaved     bool

	// Controller returns a new congestion controller.
	Controller func(*congestion.RTT, *congestion.Delivery) congestion.Controller
}

// Sender is the sending half of an association.
type Sender struct {
	// RTT also takes samples from outside.
	RTT congestion.RTT

	// PacketsLost, Recoveries and Timeouts only grow.
	PacketsLost, Recoveries, Timeouts uint64

	cfg    Config
	source Source
	piece  Piece

	chunks  deque[chunk] // by TSN
	flights deque[flight]
	arena   arena
	lost    list.Heap[uint64] // TSNs; some may have changed state since
	current *Stream           // without interleaving, the stream whose message is open

	inFlight   int // bytes
	peerWindow int // as last advertised
	unacked    int // what has been sent against it
	size, base int // room for chunks in a packet, and in one of the base MTU

	cc       congestion.Controller
	delivery congestion.Delivery
	pacer    congestion.Pacer
	resumeAt time.Duration // when the pacer or a closed window next lets us send
	starved  bool

	recovery
	forwarder
}

// New returns a sender. [Sender.SetSize] must follow.
func New(source Source, cfg Config, rtt congestion.RTT) *Sender {
	s := &Sender{RTT: rtt, cfg: cfg, source: source, peerWindow: int(cfg.PeerWindow), resumeAt: never}
	tsn := packet.Widen(cfg.TSN)
	s.chunks = deque[chunk]{pool: &chunkPool, front: tsn, end: tsn}
	s.flights = deque[flight]{pool: &flightPool, front: 1, end: 1}
	s.cc = cfg.Controller(&s.RTT, &s.delivery)
	s.lossAt, s.windowProbeAt, s.forwardAt = never, never, never
	return s
}

// SetSize gives the room for chunks in a packet, and in a packet of the base MTU.
// A chunk cannot be cut again, so none is made larger than base: all still get
// through if the path MTU falls.
func (s *Sender) SetSize(size, base int) {
	s.size, s.base = size, base
	s.cc.SetPacketSize(size)
}

// PathChanged forgets what was learned of the path (RFC 8831 §5).
func (s *Sender) PathChanged() {
	s.RTT = congestion.NewRTT()
	s.cc = s.cfg.Controller(&s.RTT, &s.delivery)
	s.expiries, s.unproven = 0, 0
	s.recoverUntil = s.flights.end // the old path's losses say nothing of the new
}

// Window returns the congestion window.
func (s *Sender) Window() int { return s.cc.Window() }

// Cumulative returns the TSN up to which the peer has everything.
func (s *Sender) Cumulative() uint32 { return uint32(s.chunks.front - 1) }

// Acked reports whether the peer has everything that was sent on the stream.
func (s *Sender) Acked(st *Stream) bool { return !st.open && st.lastTSN < s.chunks.front }

// Drained reports whether nothing is outstanding and the source has nothing.
func (s *Sender) Drained() bool {
	return s.chunks.len() == 0 && s.current == nil && !s.source.Next(&s.piece, nil)
}

// Eager reports whether Fill probably has new data to send.
func (s *Sender) Eager() bool {
	return s.inFlight < s.cc.Window() && s.unacked < s.peerWindow && s.source.Next(&s.piece, s.current)
}

// Starved reports whether Fill last stopped for lack of data. Otherwise new data
// makes no difference before the next SACK or deadline.
func (s *Sender) Starved() bool { return s.starved }

// Deadline returns when Tick and Fill must next be called.
func (s *Sender) Deadline() time.Duration {
	return min(s.resumeAt, s.lossAt, s.probeAt(), s.timeoutAt(), s.forwardAt)
}

// Fill appends as many chunks as may be sent now to a packet, up to end bytes.
func (s *Sender) Fill(b []byte, end int, now time.Duration) []byte {
	s.resumeAt, s.starved = never, false
	if s.tailProbe != 0 {
		return s.appendTailProbe(b, end, now)
	}
	if s.lost.Len() == 0 {
		s.credit = 0
	}
	onCredit := s.inFlight >= s.cc.Window()
	if onCredit && (s.credit == 0 || s.nextLost(now) == nil) {
		return b
	}
	if at := s.pacer.Ready(now, s.cc.Rate(), s.cc.Burst()); at > now {
		s.resumeAt = at
		return b
	}
	start, last := len(b), 0
	firstFlight := s.flights.end
	more := true
	for room := end - len(b); room > 0; room = end - len(b) {
		var tsn uint64
		if c := s.nextLost(now); c != nil {
			if c.retransmits > 0 && len(b) == start {
				end -= s.size - s.base // its losses may be due to the size
			}
			// A chunk made for a path with less overhead must still leave.
			if len(c.wire) > end-len(b) && len(b) > packet.HeaderLen {
				break
			}
			tsn = s.lost.Pop()
			c.retransmits++
		} else if tsn, more = s.newChunk(room, now); tsn == 0 {
			break
		}
		last = len(b)
		b = append(b, s.transmit(tsn, firstFlight, now)...)
	}
	if len(b) > start {
		s.pacer.Sent(len(b) - start)
		if onCredit {
			s.credit--
		}
		// If nothing follows soon, a delayed SACK would stall us or look like a loss.
		// A large window's last packet can wait for the next.
		window := s.cc.Window()
		if !more || s.inFlight >= window && window < 8*s.size || s.lost.Len() == 0 && !s.source.Next(&s.piece, s.current) {
			packet.SetImmediate(b[last:])
		}
	}
	return b
}

// nextLost returns the chunk to retransmit next, or nil.
func (s *Sender) nextLost(now time.Duration) *chunk {
	for ; s.lost.Len() > 0; s.lost.Pop() {
		_, tsn := s.lost.Min()
		if tsn < s.chunks.front {
			continue
		}
		if c := s.chunks.at(tsn); c.state == lost {
			if !c.spent(now) {
				return c
			}
			s.abandon(tsn)
		}
	}
	return nil
}

// newChunk makes a chunk of at most room bytes and returns its TSN, or zero. more
// is whether another packet could take one.
func (s *Sender) newChunk(room int, now time.Duration) (tsn uint64, more bool) {
	p := &s.piece
	for {
		if s.chunks.len() >= maxOutstanding {
			s.delivery.Limit(s.inFlight)
			return 0, false
		}
		if !s.source.Next(p, s.current) {
			s.starved = true
			s.delivery.Limit(s.inFlight)
			return 0, false
		}
		if p.Len > 0 {
			break
		}
		s.abandonOpen(p.Stream)
	}
	st := p.Stream
	header := packet.DataHeaderLen(s.cfg.Interleaved)
	n := min(p.Len, min(room, s.base)&^3-header)
	if n < p.Len {
		// Cutting a message that may be abandoned would double its risk.
		keepWhole := !st.open && p.Len <= s.base-header &&
			(p.Len < minSplit || p.Deadline != never || p.Retransmits != Unlimited)
		if n < minFragment || keepWhole {
			return 0, true
		}
	}
	cost := n
	if !st.open {
		cost += messageOverhead
	}
	if !s.windowAllows(cost, now) {
		s.delivery.Limit(s.inFlight)
		return 0, false
	}

	tsn = s.chunks.end
	wire := s.arena.reserve(tsn, packet.Padded(header+n))
	d := packet.Data{TSN: uint32(tsn), Stream: st.ID, First: !st.open}
	if d.First {
		st.begin(p)
	}
	d.MID, d.FSN, d.PPID, d.Unordered = st.mid, st.fsn, st.ppid, st.unordered
	d.Last = s.source.Read(wire[header : header+n])
	c := s.push(st, d.Last)
	c.wire = d.Frame(wire, n, s.cfg.Interleaved)
	s.arena.commit(len(c.wire))
	c.deadline, c.limit, c.cost = p.Deadline, p.Retransmits, uint16(cost)
	s.unacked += cost
	return tsn, true
}

// push gives the next TSN to the stream's message.
func (s *Sender) push(st *Stream, last bool) *chunk {
	tsn := s.chunks.end
	c := s.chunks.push()
	c.stream, c.mid, c.unordered, c.last = st, st.mid, st.unordered, last
	if st.open && st.lastTSN >= s.chunks.front {
		c.previous = uint16(tsn - st.lastTSN)
		s.chunks.at(st.lastTSN).next = c.previous
	}
	st.open, st.lastTSN = !last, tsn
	st.fsn++
	if s.current = nil; st.open && !s.cfg.Interleaved {
		s.current = st
	}
	return c
}

// windowAllows applies the peer's window. A closed one is probed with one chunk,
// in case the news of its opening was lost (RFC 9260 §6.1).
func (s *Sender) windowAllows(cost int, now time.Duration) bool {
	switch {
	case s.unacked+cost <= s.peerWindow, s.unacked == 0 && s.peerWindow > 0:
	case s.unacked > 0:
		return false
	default:
		if s.windowProbeAt == never {
			s.windowProbeAt = now + s.RTT.Timeout(0)
		}
		if now < s.windowProbeAt {
			s.resumeAt = s.windowProbeAt
			return false
		}
		s.windowProbe = s.chunks.end
	}
	s.windowProbeAt = never
	return true
}

// transmit records that a chunk leaves, in the packet whose flights are numbered
// from firstFlight, and returns its bytes.
func (s *Sender) transmit(tsn, firstFlight uint64, now time.Duration) []byte {
	c := s.chunks.at(tsn)
	if s.inFlight == 0 {
		s.timerStart = now
		if s.delivery.Limited() && s.expiries == 0 {
			s.cc.OnIdleEnd(now)
		}
	}
	var f *flight
	if s.flights.end > firstFlight {
		f = s.flights.at(s.flights.end - 1)
	}
	if f == nil || f.first+uint64(f.count) != tsn {
		f = s.flights.push()
		f.Stamp, f.first = s.delivery.Stamp(now, s.inFlight, len(c.wire)), tsn
	}
	f.count++
	f.pending++
	c.state, c.flight = inFlight, s.flights.end-1
	s.inFlight += len(c.wire)
	s.lastSent = now
	return c.wire
}

// land takes a chunk out of flight, if it is in flight.
func (s *Sender) land(c *chunk) {
	if c.state == inFlight {
		s.inFlight -= len(c.wire)
		s.flights.at(c.flight).pending--
	}
}
