package udp

import (
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/transport/v5/deadline"
)

const (
	// strangerQueue holds a few handshake flights, and bounds what a peer that is
	// not authenticated yet can make us keep.
	strangerQueue = 64 << 10
	// trustedQueue plays the part of the socket's buffer, which the reader empties
	// faster than packets can be decrypted.
	trustedQueue = 4 << 20
)

// queued is a packet in an inbox.
type queued struct {
	next *queued
	data []byte
}

var packets = sync.Pool{New: func() any { return &queued{data: make([]byte, 0, 1536)} }}

// inbox is a bounded queue of packets with one reader. Empty, it holds no memory.
type inbox struct {
	wake     chan struct{}
	deadline *deadline.Deadline
	length   atomic.Int32

	mu           sync.Mutex
	head, tail   *queued
	bytes, limit int
	err          error
}

func (q *inbox) init() {
	q.wake, q.deadline, q.limit = make(chan struct{}, 1), deadline.New(), strangerQueue
}

// Trust lets the queue grow, once the peer is authenticated.
func (q *inbox) Trust() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.limit = trustedQueue
}

// Deliver queues a copy of packet, or drops it if the queue is full.
func (q *inbox) Deliver(packet []byte) {
	if len(packet) > maxPacket {
		return
	}
	p := packets.Get().(*queued)
	p.next, p.data = nil, append(p.data[:0], packet...)

	q.mu.Lock()
	defer q.mu.Unlock()
	if q.err != nil || q.bytes+cap(p.data) > q.limit {
		packets.Put(p)
		return
	}
	if q.head == nil {
		q.head = p
		q.signal()
	} else {
		q.tail.next = p
	}
	q.tail = p
	q.bytes += cap(p.data)
	q.length.Add(1)
}

func (q *inbox) signal() {
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

// Read waits for the next packet.
func (q *inbox) Read(b []byte) (int, error) {
	for {
		p, err := q.pop()
		if p != nil {
			n := copy(b, p.data)
			packets.Put(p)
			return n, nil
		}
		if err != nil {
			return 0, err
		}
		select {
		case <-q.wake:
		case <-q.deadline.Done():
			return 0, os.ErrDeadlineExceeded
		}
	}
}

func (q *inbox) pop() (*queued, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	p := q.head
	if p == nil {
		return nil, q.err
	}
	if q.head, p.next = p.next, nil; q.head == nil {
		q.tail = nil
	}
	q.bytes -= cap(p.data)
	q.length.Add(-1)
	return p, nil
}

// Len returns how many packets wait.
func (q *inbox) Len() int { return int(q.length.Load()) }

// SetReadDeadline bounds the waiting of Read.
func (q *inbox) SetReadDeadline(t time.Time) error {
	q.deadline.Set(t)
	return nil
}

// fail makes Read return err once the queue is empty. The first error counts.
func (q *inbox) fail(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.err == nil {
		q.err = err
		q.signal()
	}
}

// Err returns the error that ended the queue, if one has.
func (q *inbox) Err() error {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.err
}
