package rx

import (
	"slices"
	"sync"

	"github.com/datachannel/datachannel/internal/buffer"
	"github.com/datachannel/datachannel/sctp/internal/packet"
)

// entry is something to do once every TSN up to its own has come: one of a held
// chunk, an unordered message that began early, and a deferred reset.
type entry struct {
	tsn uint64

	chunk   packet.Data
	payload buffer.Chain // empty once the chunk has been used

	early *partial
	reset func()
}

var entries = sync.Pool{New: func() any { return new(entry) }}

func (a *assembler) schedule(tsn uint64, e *entry) {
	e.tsn = tsn
	key := 2 * tsn
	if e.reset != nil {
		key++ // after the chunk of the same TSN
	}
	a.agenda.Push(key, e)
}

// hold keeps a copy of d. If findable, its predecessor can release it early.
func (a *assembler) hold(d *packet.Data, tsn uint64, findable bool) {
	e := entries.Get().(*entry)
	e.chunk, e.chunk.Payload = *d, nil
	buffer.Append(&e.payload, d.Payload)
	a.charged += len(d.Payload) + overhead
	a.schedule(tsn, e)
	if at := a.placeOf(d); findable && a.waiting[at] == nil {
		put(&a.waiting, at, e)
	}
}

// unhold returns a held chunk, whose payload lasts until the next call.
func (a *assembler) unhold(e *entry) *packet.Data {
	if at := a.placeOf(&e.chunk); a.waiting[at] == e {
		remove(&a.waiting, at)
	}
	n := e.payload.Len()
	a.charged -= n + overhead
	a.scratch = slices.Grow(a.scratch[:0], n)[:n]
	e.payload.Read(a.scratch)
	e.chunk.Payload = a.scratch
	return &e.chunk
}

func (a *assembler) deferReset(tsn uint64, streams []uint16, done func()) {
	for _, id := range streams {
		if id < a.streamCount {
			a.stream(id).resetAt = tsn
		}
	}
	a.schedule(tsn, &entry{reset: func() {
		for _, id := range streams {
			a.forget(id)
		}
		if len(streams) == 0 {
			for id := range a.streams {
				a.forget(id)
			}
		}
		done()
	}})
}

// settle does what is due now that no TSN up to tsn is still to come.
func (a *assembler) settle(tsn uint64) {
	for a.agenda.Len() > 0 {
		if _, e := a.agenda.Min(); e.tsn > tsn {
			break
		}
		e := a.agenda.Pop()
		switch {
		case e.payload.Len() > 0:
			a.take(a.unhold(e), e.tsn, true)
		case e.reset != nil:
			e.reset()
		case e.early != nil && e.early.to != nil:
			p := e.early
			if a.early[p.next] == p {
				remove(&a.early, p.next)
			}
			*a.vacate(a.stream(p.next.stream)) = *p
		}
		*e = entry{}
		entries.Put(e)
	}
	if a.open != nil && int32(uint32(tsn)-a.open.next.fsn) >= 0 {
		a.breakOff(a.open)
	}
}
