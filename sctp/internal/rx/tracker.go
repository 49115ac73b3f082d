package rx

import (
	"math"
	"slices"
	"sort"

	"github.com/datachannel/datachannel/sctp/internal/packet"
)

const (
	// maxAhead is how far beyond the cumulative TSN a SACK can reach.
	maxAhead = math.MaxUint16

	// maxRuns bounds the work of an insertion. A SACK holds far fewer.
	maxRuns = 4096

	// maxDuplicates is a few packets' worth of small chunks.
	maxDuplicates = 64
)

// run is a range of received TSNs, inclusive.
type run struct{ first, last uint64 }

// tracker knows which TSNs have come.
type tracker struct {
	cumulative uint64
	runs       []run // beyond the first gap, in order
	duplicates []uint32
}

func (t *tracker) highest() uint64 {
	if n := len(t.runs); n > 0 {
		return t.runs[n-1].last
	}
	return t.cumulative
}

// find returns the first run that does not end before tsn.
func (t *tracker) find(tsn uint64) int {
	if tsn > t.highest() {
		return len(t.runs)
	}
	return sort.Search(len(t.runs), func(i int) bool { return t.runs[i].last >= tsn })
}

// duplicate reports whether tsn has come before, and if so notes it for the SACK.
func (t *tracker) duplicate(tsn uint64) bool {
	if tsn > t.cumulative {
		if i := t.find(tsn); i == len(t.runs) || t.runs[i].first > tsn {
			return false
		}
	}
	if len(t.duplicates) < maxDuplicates {
		t.duplicates = append(t.duplicates, uint32(tsn))
	}
	return true
}

// add records a new TSN that follows a gap, unless it is past a limit.
func (t *tracker) add(tsn uint64) bool {
	if tsn-t.cumulative > maxAhead {
		return false
	}
	i := t.find(tsn)
	below, above := i > 0 && t.runs[i-1].last == tsn-1, i < len(t.runs) && t.runs[i].first == tsn+1
	switch {
	case below && above:
		t.runs[i-1].last = t.runs[i].last
		t.runs = slices.Delete(t.runs, i, i+1)
	case below:
		t.runs[i-1].last = tsn
	case above:
		t.runs[i].first = tsn
	case len(t.runs) < maxRuns:
		t.runs = slices.Insert(t.runs, i, run{tsn, tsn})
	default:
		return false
	}
	return true
}

// advance moves the cumulative TSN to tsn, and on over what has come.
func (t *tracker) advance(tsn uint64) {
	n := 0
	for ; n < len(t.runs) && t.runs[n].first <= tsn+1; n++ {
		tsn = max(tsn, t.runs[n].last)
	}
	if t.cumulative = tsn; n > 0 {
		t.runs = slices.Delete(t.runs, 0, n)
	}
}

// report fills s with at most that many gap blocks and duplicates.
func (t *tracker) report(s *packet.Sack, entries int) {
	s.Cumulative, s.Gaps = uint32(t.cumulative), s.Gaps[:0]
	for _, r := range t.runs[:min(len(t.runs), entries)] {
		s.Gaps = append(s.Gaps, packet.Gap{Start: uint16(r.first - t.cumulative), End: uint16(r.last - t.cumulative)})
	}
	s.Duplicates = append(s.Duplicates[:0], t.duplicates[:min(len(t.duplicates), entries-len(s.Gaps))]...)
	t.duplicates = t.duplicates[:0]
}
