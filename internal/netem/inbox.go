package netem

import (
	"net"
	"sync"
	"time"
)

// packet is a datagram on its way to an endpoint, or waiting there.
type packet struct {
	prev, next *packet
	arrival    time.Duration
	from       *net.UDPAddr
	payload    []byte
}

var packetPool = sync.Pool{New: func() any { return &packet{payload: make([]byte, 0, defaultMTU)} }}

// inbox holds packets in order of arrival. Most join at the tail, so a list is
// cheaper than a heap.
type inbox struct {
	head, tail *packet
	len        int
}

// add files a copy of payload behind all that arrive no later, and reports whether
// it is first.
func (b *inbox) add(arrival time.Duration, from *net.UDPAddr, payload []byte) bool {
	p := packetPool.Get().(*packet)
	p.arrival, p.from, p.payload = arrival, from, append(p.payload[:0], payload...)
	p.prev, p.next = b.tail, nil
	for p.prev != nil && p.prev.arrival > arrival {
		p.prev, p.next = p.prev.prev, p.prev
	}
	if p.prev == nil {
		b.head = p
	} else {
		p.prev.next = p
	}
	if p.next == nil {
		b.tail = p
	} else {
		p.next.prev = p
	}
	b.len++
	return b.head == p
}

// take removes the first packet, and copies as much of it as fits into buf.
func (b *inbox) take(buf []byte) (n int, from *net.UDPAddr) {
	p := b.head
	if b.head = p.next; b.head == nil {
		b.tail = nil
	} else {
		b.head.prev = nil
	}
	b.len--
	n, from = copy(buf, p.payload), p.from
	p.next, p.from = nil, nil
	packetPool.Put(p)
	return n, from
}
