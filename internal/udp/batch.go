package udp

import "sync"

const (
	// Linux segments at most 64 packets at once, within the size of one datagram.
	maxBatchPackets = 64
	maxBatchBytes   = 65000
)

// run is packets of one size, of which the last may be shorter: what the kernel
// takes as one message with segmentation offload (GSO).
type run struct{ start, end, size int }

// batch is packets for one peer, end to end.
type batch struct {
	data  []byte
	runs  []run
	count int
}

var batches = sync.Pool{New: func() any {
	return &batch{data: make([]byte, 0, maxBatchBytes), runs: make([]run, 0, maxBatchPackets)}
}}

func newBatch() *batch { return batches.Get().(*batch) }

func (b *batch) free() {
	b.data, b.runs, b.count = b.data[:0], b.runs[:0], 0
	batches.Put(b)
}

func (b *batch) fits(packet []byte) bool {
	return b.count < maxBatchPackets && len(b.data)+len(packet) <= maxBatchBytes
}

func (b *batch) add(packet []byte) {
	if len(packet) == 0 {
		return
	}
	start := len(b.data)
	b.data = append(b.data, packet...)
	b.count++
	if n := len(b.runs); n > 0 {
		if r := &b.runs[n-1]; len(packet) <= r.size && (r.end-r.start)%r.size == 0 {
			r.end = len(b.data)
			return
		}
	}
	b.runs = append(b.runs, run{start, len(b.data), len(packet)})
}

// packets yields each packet.
func (b *batch) packets(yield func([]byte) bool) {
	for _, r := range b.runs {
		for at := r.start; at < r.end; at += r.size {
			if !yield(b.data[at:min(at+r.size, r.end)]) {
				return
			}
		}
	}
}
