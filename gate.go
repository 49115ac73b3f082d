package datachannel

import (
	"container/list"
	"sync"
)

// gate counts a listener's handshakes in progress, on both transports.
type gate struct {
	limit int

	mu    sync.Mutex
	count int
	// unproven holds the tickets of DTLS clients that owe a cookie, oldest first.
	// QUIC's Retry costs no state, but pion's cookie does, so forged addresses could
	// fill the gate. Such tickets therefore give way to newcomers.
	unproven list.List
}

// ticket is one handshake's place.
type ticket struct {
	gate    *gate
	evict   func()
	element *list.Element
	left    bool
}

// loaded reports whether clients should prove their address first.
func (g *gate) loaded() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.count*4 >= g.limit
}

// enter returns a ticket, or nil if the gate is full. If evict is set, it may be
// called until the ticket is proven, and must end the handshake.
func (g *gate) enter(evict func()) *ticket {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.count >= g.limit {
		oldest := g.unproven.Front()
		if oldest == nil {
			return nil
		}
		t := oldest.Value.(*ticket)
		t.leaveLocked()
		t.evict()
	}
	g.count++
	t := &ticket{gate: g, evict: evict}
	if evict != nil {
		t.element = g.unproven.PushBack(t)
	}
	return t
}

func (t *ticket) prove() {
	t.gate.mu.Lock()
	defer t.gate.mu.Unlock()
	t.proveLocked()
}

func (t *ticket) proveLocked() {
	if t.element != nil {
		t.gate.unproven.Remove(t.element)
		t.element = nil
	}
}

// leave gives the place up. It may be called more than once.
func (t *ticket) leave() {
	t.gate.mu.Lock()
	defer t.gate.mu.Unlock()
	t.leaveLocked()
}

func (t *ticket) leaveLocked() {
	t.proveLocked()
	if !t.left {
		t.left = true
		t.gate.count--
	}
}
