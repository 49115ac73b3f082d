package list

// Heap yields its values by lowest key, and those with equal keys in the order
// in which they were pushed. The zero value is empty.
type Heap[T comparable] struct {
	entries []entry[T]
	pushes  uint64
}

type entry[T comparable] struct {
	key, turn uint64
	value     T
}

func (a entry[T]) before(b entry[T]) bool {
	return a.key < b.key || a.key == b.key && a.turn < b.turn
}

// Len returns the number of values.
func (h *Heap[T]) Len() int { return len(h.entries) }

// Min returns the first value and its key. The heap must not be empty.
func (h *Heap[T]) Min() (key uint64, value T) {
	return h.entries[0].key, h.entries[0].value
}

// Push adds a value.
func (h *Heap[T]) Push(key uint64, value T) {
	h.pushes++
	e := entry[T]{key, h.pushes, value}
	h.entries = append(h.entries, e)
	i := len(h.entries) - 1
	for i > 0 && e.before(h.entries[(i-1)/2]) {
		h.entries[i] = h.entries[(i-1)/2]
		i = (i - 1) / 2
	}
	h.entries[i] = e
}

// Pop removes and returns the first value. The heap must not be empty.
func (h *Heap[T]) Pop() T {
	first := h.entries[0].value
	n := len(h.entries) - 1
	e := h.entries[n]
	h.entries[n] = entry[T]{}
	h.entries = h.entries[:n]
	if n == 0 {
		if cap(h.entries) > 256 {
			h.entries = nil // a burst must not cost memory for good
		}
		return first
	}
	i := 0
	for child := 1; child < n; child = 2*i + 1 {
		if child+1 < n && h.entries[child+1].before(h.entries[child]) {
			child++
		}
		if !h.entries[child].before(e) {
			break
		}
		h.entries[i] = h.entries[child]
		i = child
	}
	h.entries[i] = e
	return first
}
