package udp

import (
	"net"
	"sync"
	"sync/atomic"
)

// Path is a way to a peer. It comes from [Socket.Path], or is made with Relay set.
type Path struct {
	Local, Remote net.Addr
	// Overhead is what the layers below add to a packet.
	Overhead int
	// Relay sends one packet, where no socket of ours reaches the peer directly.
	Relay func(packet []byte)

	dontFragment bool
	socket       *Socket
	route        Route
}

func (p *Path) write(b *batch) {
	if p.socket != nil {
		p.socket.io.write(b, p.route)
	} else if p.Relay != nil {
		for packet := range b.packets {
			p.Relay(packet)
		}
	}
}

// Link is the flow of packets to and from one peer. Whoever reads the socket
// calls Deliver; one goroutine calls Read.
type Link struct {
	inbox
	state  atomic.Pointer[linkState]
	closed atomic.Bool

	writeMu sync.Mutex
	corked  bool
	pending *batch
}

type linkState struct {
	*Path
	generation uint64
}

// NewLink returns a link along path. With a nil path, writes are lost until
// SetPath.
func NewLink(path *Path) *Link {
	l := new(Link)
	l.init()
	if path == nil {
		path = &Path{Local: &net.UDPAddr{}, Remote: &net.UDPAddr{}}
	}
	l.state.Store(&linkState{Path: path})
	return l
}

// SetPath sends further packets along path. Calls must not overlap.
func (l *Link) SetPath(path *Path) {
	l.state.Store(&linkState{path, l.state.Load().generation + 1})
}

// Path returns the bytes that the path adds to a packet, whether it never
// fragments, and a number that changes with it.
func (l *Link) Path() (overhead int, dontFragment bool, generation uint64) {
	s := l.state.Load()
	return s.Overhead, s.dontFragment, s.generation
}

// LocalAddr returns our end of the current path.
func (l *Link) LocalAddr() net.Addr { return l.state.Load().Local }

// RemoteAddr returns the peer's end of the current path.
func (l *Link) RemoteAddr() net.Addr { return l.state.Load().Remote }

// Write sends a packet, or holds it for Uncork.
func (l *Link) Write(packet []byte) { l.writeSegments(packet, len(packet)) }

// writeSegments cuts b into packets of the given size.
func (l *Link) writeSegments(b []byte, size int) {
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	for len(b) > 0 {
		packet := b[:min(size, len(b))]
		b = b[len(packet):]
		if l.pending != nil && !l.pending.fits(packet) {
			l.flush()
		}
		if l.pending == nil {
			l.pending = newBatch()
		}
		l.pending.add(packet)
	}
	if !l.corked {
		l.flush()
	}
}

// Cork holds packets back, so that they can go out in one system call.
func (l *Link) Cork() {
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	l.corked = true
}

// Uncork sends what was written since Cork.
func (l *Link) Uncork() {
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	l.corked = false
	l.flush()
}

func (l *Link) flush() {
	if l.pending == nil {
		return
	}
	if !l.closed.Load() {
		l.state.Load().write(l.pending)
	}
	l.pending.free()
	l.pending = nil
}

// Close ends the link: nothing more is sent, and Read returns err after the
// packets that wait.
func (l *Link) Close(err error) {
	l.closed.Store(true)
	l.fail(err)
}
