package sctp

// lowIDs are used in turn before any higher one. Some browsers take no others,
// and in turn gives a peer time to forget an ID's last channel.
const lowIDs = 1024

// idPool hands out the stream IDs of our parity.
type idPool struct {
	fresh   int      // the lowest that has never been offered
	freed   []uint16 // oldest first
	queued  map[uint16]bool
	closing int // streams with such an ID that are on their way to being free
}

func (p *idPool) ours(id uint16) bool { return int(id)%2 == p.fresh%2 }

// take returns an ID below limit. The peer and negotiated channels use IDs
// without asking, so free has the last word.
func (p *idPool) take(limit int, free func(uint16) bool) (uint16, bool) {
	for {
		var id uint16
		switch {
		case p.fresh < limit && (p.fresh < lowIDs || len(p.freed) == 0):
			id = uint16(p.fresh)
			p.fresh += 2
		case len(p.freed) > 0:
			id, p.freed = p.freed[0], p.freed[1:]
			delete(p.queued, id)
		default:
			return 0, false
		}
		if free(id) {
			return id, true
		}
	}
}

func (p *idPool) release(id uint16) {
	if !p.ours(id) || int(id) >= p.fresh || p.queued[id] {
		return
	}
	if p.queued == nil {
		p.queued = make(map[uint16]bool)
	}
	p.freed, p.queued[id] = append(p.freed, id), true
}
