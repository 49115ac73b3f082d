package udp

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"syscall"
	"time"
)

const (
	// maxPacket holds a jumbo frame.
	maxPacket = 9 << 10
	// socketBuffer is what quic-go asks for: a burst of 50 ms at 1 Gbit/s.
	socketBuffer = 7 << 20
)

// Packet is a received datagram. It is valid until the next read.
type Packet struct {
	Data []byte
	From Route
	// control holds the system's control messages, in which QUIC finds ECN.
	control []byte
}

// packetIO is one way of moving a socket's packets.
type packetIO interface {
	read(p *Packet) error
	// buffered reports whether read would return without a system call.
	buffered() bool
	write(b *batch, to Route)
	// restore undoes the options that would surprise the socket's next user.
	restore()
}

// Socket is a net.PacketConn with one reader and any number of writers.
type Socket struct {
	pc           net.PacketConn
	udp          *net.UDPConn // nil unless pc is exactly that: a wrapper must see every packet
	io           packetIO
	connected    bool
	dontFragment bool
	packet       Packet

	reachable   context.Context
	unreachable context.CancelCauseFunc
}

// NewSocket tunes pc and takes over reading from it. If pc is not a *net.UDPConn,
// its method DontFragment() bool may say that it never fragments.
func NewSocket(pc net.PacketConn, log *slog.Logger) *Socket {
	s := &Socket{pc: pc}
	s.reachable, s.unreachable = context.WithCancelCause(context.Background())
	_ = pc.SetDeadline(time.Time{})
	if c, ok := pc.(*net.UDPConn); ok {
		s.udp, s.connected = c, c.RemoteAddr() != nil
		s.io = tune(s, log)
		return s
	}
	if df, ok := pc.(interface{ DontFragment() bool }); ok {
		s.dontFragment = df.DontFragment()
	}
	s.growBuffers()
	s.io = &plainIO{s: s}
	return s
}

// growBuffers asks for large socket buffers, and settles for what it can get.
func (s *Socket) growBuffers() {
	c, ok := s.pc.(interface {
		SetReadBuffer(int) error
		SetWriteBuffer(int) error
	})
	if !ok {
		return
	}
	// Linux clamps a size that is too large, but the BSDs refuse it.
	for size := socketBuffer; size >= 256<<10; size /= 2 {
		if c.SetReadBuffer(size) == nil && c.SetWriteBuffer(size) == nil {
			return
		}
	}
}

func (s *Socket) wildcard() bool {
	addr, ok := s.pc.LocalAddr().(*net.UDPAddr)
	return ok && addr.IP.IsUnspecified()
}

// LocalAddr returns the socket's address.
func (s *Socket) LocalAddr() net.Addr { return s.pc.LocalAddr() }

// Read waits for the next packet.
func (s *Socket) Read() (*Packet, error) {
	for {
		err := s.io.read(&s.packet)
		if err == nil {
			return &s.packet, nil
		}
		// The system reports ICMP errors on reads. They concern one packet only.
		if errno, ok := errors.AsType[syscall.Errno](err); !ok || !aboutOnePacket(errno) {
			return nil, err
		}
		if s.connected {
			s.report(err)
		}
	}
}

// Write sends one packet. A failure is a loss like any other, which the protocols
// above repair; see also Reachable.
func (s *Socket) Write(packet []byte, to Route) {
	b := newBatch()
	b.add(packet)
	s.io.write(b, to)
	b.free()
}

// Reachable is done once the system has said that a packet could not be
// delivered, with that error as its cause. Anyone can forge such a report, so it
// should end nothing but a handshake.
func (s *Socket) Reachable() context.Context { return s.reachable }

func (s *Socket) report(err error) {
	if errno, ok := errors.AsType[syscall.Errno](err); err == nil || ok && passing(errno) {
		return
	}
	s.unreachable(err)
}

// Restore readies the net.PacketConn for another user. Reading must have stopped.
func (s *Socket) Restore() { s.io.restore() }

// Path returns the path over this socket along r.
func (s *Socket) Path(r Route) *Path {
	local := s.LocalAddr()
	if u, ok := local.(*net.UDPAddr); ok && r.Local.IsValid() {
		local = &net.UDPAddr{IP: r.Local.AsSlice(), Port: u.Port}
	}
	return &Path{
		Local: local, Remote: r.Remote(), Overhead: r.Overhead(),
		dontFragment: s.dontFragment, socket: s, route: r,
	}
}

// plainIO needs nothing but the methods of net.PacketConn.
type plainIO struct {
	s   *Socket
	buf [maxPacket]byte
}

func (o *plainIO) read(p *Packet) error {
	n, addr, err := o.s.pc.ReadFrom(o.buf[:])
	if err == nil {
		*p = Packet{Data: o.buf[:n], From: RouteTo(addr)}
	}
	return err
}

func (o *plainIO) write(b *batch, to Route) {
	addr := to.Remote()
	for packet := range b.packets {
		_, err := o.s.pc.WriteTo(packet, addr)
		o.s.report(err)
	}
}

func (*plainIO) buffered() bool { return false }
func (*plainIO) restore()       {}
