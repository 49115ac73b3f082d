// Package buffer holds the bytes of messages on their way in or out, in pooled
// blocks, so that a message of any length costs no allocation and its memory is
// returned as it is consumed.
package buffer

import (
	"math/bits"
	"sync"
)

// Blocks come in powers of two, so that a short message wastes at most as much
// as it holds.
const (
	minShift = 6  // 64 B
	maxShift = 20 // 1 MiB

	maxChained = 64 << 10 // a longer block would be returned too late
)

type block struct {
	data []byte // its length is what has been written
	read int
	next *block
}

var pools [maxShift - minShift + 1]sync.Pool

func class(size int) int {
	return min(max(bits.Len(uint(size-1)), minShift), maxShift) - minShift
}

func newBlock(size int) *block {
	c := class(size)
	if b, ok := pools[c].Get().(*block); ok {
		return b
	}
	return &block{data: make([]byte, 0, 1<<(c+minShift))}
}

func (b *block) free() {
	*b = block{data: b.data[:0]}
	pools[class(cap(b.data))].Put(b)
}

// MaxLoan is the most that a Loan holds.
const MaxLoan = 1 << maxShift

// Loan is contiguous room from the pools. The zero value is none. One that is not
// returned is left to the garbage collector.
type Loan struct{ block *block }

// Borrow returns an empty slice with room for n bytes, which is valid until Return.
func (l *Loan) Borrow(n int) []byte {
	l.block = newBlock(n)
	return l.block.data[:0:n]
}

// Return gives the room back, if there is any.
func (l *Loan) Return() {
	if l.block != nil {
		l.block.free()
		l.block = nil
	}
}

// Chain is a queue of bytes. The zero value is empty.
type Chain struct {
	head, tail *block
	len        int
}

// Inline is room for a short message inside its owner, which saves a pooled block.
type Inline struct {
	block block
	bytes [inlineSize]byte
}

const inlineSize = 96 // no power of two, which is how its block is known

// Lend makes the empty chain start in room, which must outlive what it holds.
func (c *Chain) Lend(room *Inline) {
	room.block = block{data: room.bytes[:0]}
	c.head, c.tail = &room.block, &room.block
}

// Fits reports whether n bytes, and at least one, fit into an Inline.
func Fits(n int) bool { return n > 0 && n <= inlineSize }

// Len returns the number of bytes held.
func (c *Chain) Len() int { return c.len }

// Append copies p to the end of c.
func Append[B []byte | string](c *Chain, p B) {
	for len(p) > 0 {
		b := c.tail
		if b == nil || len(b.data) == cap(b.data) {
			b = newBlock(min(max(len(p), c.len), maxChained))
			if c.tail == nil {
				c.head = b
			} else {
				c.tail.next = b
			}
			c.tail = b
		}
		n := copy(b.data[len(b.data):cap(b.data)], p)
		b.data = b.data[:len(b.data)+n]
		c.len += n
		p = p[n:]
	}
}

// Read moves up to len(p) bytes from the front of c into p.
func (c *Chain) Read(p []byte) int {
	total := 0
	for c.head != nil && total < len(p) {
		b := c.head
		n := copy(p[total:], b.data[b.read:])
		b.read += n
		total += n
		if b.read == len(b.data) {
			c.dropHead()
		}
	}
	c.len -= total
	return total
}

// Take empties c into a new slice.
func (c *Chain) Take() []byte {
	p := make([]byte, c.len)
	c.Read(p)
	return p
}

// Reset empties c.
func (c *Chain) Reset() {
	for c.head != nil {
		c.dropHead()
	}
	c.len = 0
}

func (c *Chain) dropHead() {
	b := c.head
	if c.head = b.next; c.head == nil {
		c.tail = nil
	}
	if cap(b.data) != inlineSize {
		b.free()
	}
}
