package tx

import (
	"slices"
	"sync"
)

const pageLen = 128

// deque holds consecutively numbered items in pooled pages, so that it allocates
// nothing as it moves and keeps no page when it is empty.
type deque[T any] struct {
	pool       *sync.Pool
	pages      []*[pageLen]T
	front, end uint64 // the number of the first item, and one past the last
}

func (q *deque[T]) len() int { return int(q.end - q.front) }

func (q *deque[T]) at(i uint64) *T { return &q.pages[i/pageLen-q.front/pageLen][i%pageLen] }

// push adds a zero item.
func (q *deque[T]) push() *T {
	if q.len() == 0 || q.end%pageLen == 0 {
		page, ok := q.pool.Get().(*[pageLen]T)
		if !ok {
			page = new([pageLen]T)
		}
		q.pages = append(q.pages, page)
	}
	q.end++
	return q.at(q.end - 1)
}

func (q *deque[T]) pop() {
	var zero T
	*q.at(q.front) = zero
	if q.front++; q.len() == 0 || q.front%pageLen == 0 {
		q.pool.Put(q.pages[0])
		q.pages = slices.Delete(q.pages, 0, 1)
	}
}

// blockLen is large enough to waste little at a block's end.
const blockLen = 32 << 10

type block struct {
	bytes [blockLen]byte
	used  int
	last  uint64 // the last TSN in it
	next  *block
}

var (
	blockPool             = sync.Pool{New: func() any { return new(block) }}
	chunkPool, flightPool sync.Pool
)

// arena holds the encoded chunks, which are freed in the order of their making.
type arena struct{ head, tail *block }

// reserve returns room for the chunk of that TSN. commit says how much it took.
func (a *arena) reserve(tsn uint64, size int) []byte {
	if a.tail == nil || a.tail.used+size > blockLen {
		b := blockPool.Get().(*block)
		if a.tail == nil {
			a.head = b
		} else {
			a.tail.next = b
		}
		a.tail = b
	}
	a.tail.last = tsn
	return a.tail.bytes[a.tail.used : a.tail.used+size]
}

func (a *arena) commit(size int) { a.tail.used += size }

// release frees the chunks up to tsn.
func (a *arena) release(tsn uint64) {
	for b := a.head; b != nil && b.last <= tsn; b = a.head {
		if a.head = b.next; a.head == nil {
			a.tail = nil
		}
		b.used, b.next = 0, nil
		blockPool.Put(b)
	}
}
