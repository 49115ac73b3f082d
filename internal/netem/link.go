package netem

import (
	"math/rand/v2"
	"sync"
	"time"
)

// Link describes one direction of a path. The zero value delivers every packet of
// up to 1,500 bytes at once.
type Link struct {
	// Delay is the one-way delay, to which each packet adds up to Jitter. Jitter
	// alone keeps packets in order.
	Delay, Jitter time.Duration

	// Rate is in bits of IP packets per second. Zero means unlimited.
	Rate int64

	// Queue is how many bytes may wait for the bottleneck before more are dropped.
	// Zero means one round trip at Rate, and at least 64 KiB.
	Queue int

	// Loss, Reorder and Duplicate are probabilities per packet. A lost packet has
	// had its turn at the bottleneck. A reordered one is held back by up to half of
	// Delay, or 2 ms if that is more.
	Loss, Reorder, Duplicate float64

	// MTU is the largest IP packet. Larger ones vanish without an ICMP error. Zero
	// means 1,500.
	MTU int

	// Blackout drops every packet.
	Blackout bool

	// Drop sees the UDP payload of every packet written, which it must not keep,
	// and drops the packet by returning true. A path makes one call at a time. Drop
	// may change the path's links, but must not write to its endpoints.
	Drop func(payload []byte) bool
}

const (
	defaultMTU = 1500
	// minQueue holds the first flight of QUIC or SCTP on a short path.
	minQueue = 64 << 10
	// minHold lets packets overtake on a path without delay.
	minHold = 2 * time.Millisecond
)

func (l *Link) mtu() int {
	if l.MTU == 0 {
		return defaultMTU
	}
	return l.MTU
}

// QueueDelay returns how long a full queue takes to drain.
func (l Link) QueueDelay() time.Duration {
	switch {
	case l.Rate == 0:
		return 0
	case l.Queue > 0:
		return l.transmission(l.Queue)
	default:
		return max(2*l.Delay, l.transmission(minQueue))
	}
}

func (l *Link) transmission(bytes int) time.Duration {
	return time.Duration(float64(bytes)*8e9/float64(l.Rate) + 0.5)
}

// Stats counts the packets of both directions.
type Stats struct {
	Up, Down Counters
}

// Counters counts the packets of one direction.
type Counters struct {
	// Packets and Bytes count the IP packets written, whatever became of them.
	Packets, Bytes uint64

	// Passed counts the packets that were not dropped, without their duplicates.
	// The largest of them had LargestPassed bytes.
	Passed        uint64
	LargestPassed int

	// These count dropped packets by cause: Link.Drop, Blackout, MTU, Queue, Loss.
	Chosen, BlackedOut, TooLarge, Overflowed, Lost uint64

	Reordered, Duplicated uint64
}

// direction is the bottleneck that all endpoints of one side send through. Times
// count from the path's start.
type direction struct {
	mu         sync.Mutex
	link       Link
	queueDelay time.Duration
	rand       *rand.Rand
	counters   Counters

	busyUntil   time.Duration // when the queue will be empty
	lastArrival time.Duration // of the packets that keep their order
}

func (d *direction) set(link Link) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.link, d.queueDelay = link, link.QueueDelay()
}

func (d *direction) stats() Counters {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.counters
}

// admit decides the fate of an IP packet: how many copies arrive, and when.
func (d *direction) admit(now time.Duration, size int, chosen bool) (arrival time.Duration, copies int) {
	l, c := &d.link, &d.counters
	c.Packets++
	c.Bytes += uint64(size)
	switch {
	case chosen:
		c.Chosen++
	case l.Blackout:
		c.BlackedOut++
	case size > l.mtu():
		c.TooLarge++
	case !d.enqueue(now, size):
		c.Overflowed++
	case d.happens(l.Loss):
		c.Lost++
	default:
		c.Passed++
		c.LargestPassed = max(c.LargestPassed, size)
		if d.happens(l.Duplicate) {
			c.Duplicated++
			return d.arrival(), 2
		}
		return d.arrival(), 1
	}
	return 0, 0
}

// enqueue reports whether the packet fits. An idle link takes any packet.
func (d *direction) enqueue(now time.Duration, size int) bool {
	done := max(now, d.busyUntil)
	if d.link.Rate > 0 {
		done += d.link.transmission(size)
		if d.busyUntil > now && done-now > d.queueDelay {
			return false
		}
	}
	d.busyUntil = done
	return true
}

// arrival returns when the packet last queued reaches the far end.
func (d *direction) arrival() time.Duration {
	l := &d.link
	d.lastArrival = max(d.lastArrival, d.busyUntil+l.Delay+d.upTo(l.Jitter))
	if !d.happens(l.Reorder) {
		return d.lastArrival
	}
	d.counters.Reordered++
	return d.lastArrival + d.upTo(max(l.Delay/2, minHold))
}

func (d *direction) happens(p float64) bool { return p > 0 && d.rand.Float64() < p }

func (d *direction) upTo(limit time.Duration) time.Duration {
	if limit <= 0 {
		return 0
	}
	return time.Duration(1 + d.rand.Int64N(int64(limit)))
}
