package rx

import (
	"math"

	"github.com/datachannel/datachannel/internal/list"
	"github.com/datachannel/datachannel/sctp/internal/packet"
)

// place is a chunk's place in its stream, by which its predecessor finds it.
type place struct {
	// DATA has no FSN. Its fragments have consecutive TSNs, which serve instead.
	mid, fsn         uint32
	stream           uint16
	first, unordered bool
}

// partial is a message that has begun and not ended, if to is not nil.
type partial struct {
	to   Message
	next place
}

type stream struct {
	nextMID uint32 // of the next ordered message to begin

	// A sender has one message of each sort under way at a time (RFC 8260 §2.2.2).
	// Unordered ones that began beyond a gap are in assembler.early.
	ordered, unordered partial

	lowest  uint64 // of the TSNs that have come since the last reset
	resetAt uint64 // the last TSN before a deferred reset, or zero
}

// assembler turns chunks into messages.
type assembler struct {
	sink        Sink
	streamCount uint16
	interleaved bool
	skipped     bool // the peer has abandoned something

	streams  map[uint16]*stream
	recent   *stream // saves most lookups
	recentID uint16

	agenda  list.Heap[*entry]  // what to do as the cumulative TSN passes
	waiting map[place]*entry   // held chunks
	early   map[place]*partial // by the chunk that each needs next
	open    *partial           // without interleaving, the one unordered message under way
	charged int                // against the window
	scratch []byte
}

func (a *assembler) stream(id uint16) *stream {
	if a.recent != nil && a.recentID == id {
		return a.recent
	}
	s := a.streams[id]
	if s == nil {
		s = &stream{lowest: math.MaxUint64}
		put(&a.streams, id, s)
	}
	a.recent, a.recentID = s, id
	return s
}

func (a *assembler) placeOf(d *packet.Data) place {
	p := place{d.MID, d.FSN, d.Stream, d.First, d.Unordered}
	if !a.interleaved {
		if !d.First {
			p.fsn = d.TSN
		}
		if d.Unordered {
			p.mid = 0 // the field means nothing (RFC 9260 §3.3.1)
		}
	}
	return p
}

// after returns the MID that follows mid.
func (a *assembler) after(mid uint32) uint32 {
	if a.interleaved {
		return mid + 1
	}
	return uint32(uint16(mid + 1))
}

// reached reports whether mid is target or later.
func (a *assembler) reached(mid, target uint32) bool {
	if a.interleaved {
		return int32(mid-target) >= 0
	}
	return int16(mid-target) >= 0
}

// take handles a new chunk. It is settled if no TSN before it is missing.
func (a *assembler) take(d *packet.Data, tsn uint64, settled bool) {
	if d.Stream >= a.streamCount {
		return
	}
	s := a.stream(d.Stream)
	s.lowest = min(s.lowest, tsn)
	if !settled && s.resetAt != 0 && tsn > s.resetAt {
		a.hold(d, tsn, false) // it belongs to the stream's next life
		return
	}
	p, ok := a.use(s, d, tsn, settled)
	switch {
	case ok:
		a.pull(s, d.Stream, p)
	case !settled:
		a.hold(d, tsn, true)
	case !a.skipped:
		a.sink.Misordered(d.Stream)
	}
}

// use gives d to the sink if it is its turn. It returns the message that d
// belongs to, or nil for an unordered message of one chunk.
func (a *assembler) use(s *stream, d *packet.Data, tsn uint64, settled bool) (*partial, bool) {
	at := a.placeOf(d)
	var p *partial
	switch {
	case !d.First:
		if p = a.continued(s, at); p == nil {
			return nil, false
		}
	case !d.Unordered:
		p = &s.ordered
		if p.to != nil || d.MID != s.nextMID {
			if !settled || !a.skipped {
				return nil, false
			}
			a.abandon(p) // what d waited for has been abandoned
		}
		s.nextMID = a.after(d.MID)
	case d.Last:
	case settled:
		p = a.vacate(s)
	default:
		p = new(partial)
		a.schedule(tsn, &entry{early: p})
	}
	if d.First && d.Last {
		a.sink.Message(d.Stream, d.PPID, d.Payload)
		return p, true
	}
	if d.First {
		p.to = a.sink.Begin(d.Stream, d.PPID, d.Unordered)
		a.charged += overhead
	}
	p.to.Write(d.Payload)
	if d.Last {
		p.to.Finish()
		a.release(p)
		return p, true
	}
	p.next = at
	p.next.first, p.next.fsn = false, d.FSN+1
	if !a.interleaved {
		p.next.fsn = d.TSN + 1
	}
	if d.Unordered && p != &s.unordered && a.early[p.next] == nil {
		put(&a.early, p.next, p)
	}
	return p, true
}

// continued returns the message that needs the fragment at that place, or nil.
func (a *assembler) continued(s *stream, at place) *partial {
	for _, p := range [...]*partial{&s.ordered, &s.unordered} {
		if p.to != nil && p.next == at {
			return p
		}
	}
	p := a.early[at]
	remove(&a.early, at)
	return p
}

// vacate returns the stream's place for a new unordered message. One that is
// still there can never end.
func (a *assembler) vacate(s *stream) *partial {
	if a.open != nil {
		a.breakOff(a.open)
	}
	a.breakOff(&s.unordered)
	if !a.interleaved {
		a.open = &s.unordered
	}
	return &s.unordered
}

// breakOff abandons a message that the peer has left unfinished.
func (a *assembler) breakOff(p *partial) {
	if p.to != nil && !a.skipped {
		a.sink.Misordered(p.next.stream)
	}
	a.abandon(p)
}

func (a *assembler) abandon(p *partial) {
	if p.to != nil {
		p.to.Abandon()
		a.release(p)
	}
}

func (a *assembler) release(p *partial) {
	p.to = nil
	a.charged -= overhead
	if a.open == p {
		a.open = nil
	}
}

// pull uses the held chunks that follow what p has had.
func (a *assembler) pull(s *stream, id uint16, p *partial) {
	for p != nil && len(a.waiting) > 0 {
		at := p.next
		if p.to == nil {
			if p != &s.ordered {
				return
			}
			at = place{mid: s.nextMID, stream: id, first: true}
		}
		e := a.waiting[at]
		if e == nil {
			return
		}
		p, _ = a.use(s, a.unhold(e), e.tsn, false)
	}
}

// skip passes over the abandoned messages of one stream, up to tsn.
func (a *assembler) skip(k packet.Skip, tsn uint64) {
	s := a.streams[k.Stream]
	if s == nil || s.lowest > tsn {
		// The skip may be from before a reset. If not, the stream's next message
		// goes when the cumulative TSN reaches it.
		return
	}
	p := &s.ordered
	if k.Unordered {
		p = &s.unordered
	}
	if a.reached(k.MID, p.next.mid) {
		a.abandon(p)
	}
	if !k.Unordered {
		if a.reached(k.MID, s.nextMID) {
			s.nextMID = a.after(k.MID)
		}
		a.pull(s, k.Stream, p)
	}
}

// forget starts a stream anew.
func (a *assembler) forget(id uint16) {
	if s := a.streams[id]; s != nil {
		a.breakOff(&s.ordered)
		a.breakOff(&s.unordered)
		remove(&a.streams, id)
		a.recent = nil
	}
}

// put and remove keep a map only while it has entries, since maps never shrink.
func put[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = make(map[K]V)
	}
	(*m)[key] = value
}

func remove[K comparable, V any](m *map[K]V, key K) {
	if delete(*m, key); len(*m) == 0 {
		*m = nil
	}
}
