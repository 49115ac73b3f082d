package udp

import (
	"errors"
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/net/ipv4"
)

// Handler gets what the reader of a shared socket does not want.
type Handler interface {
	// HandlePacket is given each packet that is not QUIC. It must not block.
	HandlePacket(p *Packet)
	// HandleError is told that the socket has failed for good.
	HandleError(err error)
}

// ForQUIC returns the socket as a quic.Transport wants it. The transport's reader
// then passes the packets of other protocols to h.
func (s *Socket) ForQUIC(h Handler) net.PacketConn {
	c := &quicConn{PacketConn: s.pc, s: s, handler: h}
	switch {
	case s.udp != nil:
		c.raw, _ = s.udp.SyscallConn()
		return &quicUDPConn{c}
	case s.dontFragment:
		c.raw = noDescriptor{}
		return &quicDFConn{c}
	default:
		return c
	}
}

// tuned keeps quic-go from measuring the socket's buffers, which are as large as
// they can be already: if it finds them small, it complains to the global log. It
// measures only if SyscallConn succeeds, and sizes the send buffer last.
type tuned struct {
	raw   syscall.RawConn
	sized atomic.Bool
}

func (t *tuned) SetReadBuffer(int) error { return nil }

func (t *tuned) SetWriteBuffer(int) error {
	t.sized.Store(true)
	return nil
}

func (t *tuned) syscallConn() (syscall.RawConn, error) {
	if !t.sized.Load() {
		return nil, errors.ErrUnsupported
	}
	return t.raw, nil
}

// noDescriptor lets every socket option succeed. That is the only way to tell
// quic-go that a connection which is no socket can do what the options stand for.
type noDescriptor struct{}

func (noDescriptor) Control(func(uintptr)) error    { return nil }
func (noDescriptor) Read(func(uintptr) bool) error  { return errors.ErrUnsupported }
func (noDescriptor) Write(func(uintptr) bool) error { return errors.ErrUnsupported }

// quicConn is the QUIC share of any socket.
type quicConn struct {
	net.PacketConn
	tuned
	s       *Socket
	handler Handler

	// The last sender, so that a flow's packets share one net.Addr.
	lastKey  Key
	lastAddr net.Addr
}

// next returns the next QUIC packet. Unless it may wait, it returns nil as soon as
// that would take a system call.
func (c *quicConn) next(wait bool) (*Packet, error) {
	for wait || c.s.io.buffered() {
		p, err := c.s.Read()
		if err != nil {
			if !errors.Is(err, os.ErrDeadlineExceeded) {
				c.handler.HandleError(err)
			}
			return nil, err
		}
		if Classify(p.Data) != QUIC {
			c.handler.HandlePacket(p)
			continue
		}
		if c.lastAddr == nil || c.lastKey != p.From.Key {
			c.lastKey, c.lastAddr = p.From.Key, p.From.Remote()
		}
		return p, nil
	}
	return nil, nil
}

func (c *quicConn) ReadFrom(b []byte) (int, net.Addr, error) {
	p, err := c.next(true)
	if err != nil {
		return 0, nil, err
	}
	return copy(b, p.Data), c.lastAddr, nil
}

// WriteTo hides errors: quic-go would end the connection over one lost packet.
func (c *quicConn) WriteTo(b []byte, addr net.Addr) (int, error) {
	var err error
	if c.s.connected {
		_, err = c.s.udp.Write(b)
	} else {
		_, err = c.s.pc.WriteTo(b, addr)
	}
	c.s.report(err)
	return len(b), nil
}

// quicDFConn adds path MTU discovery.
type quicDFConn struct{ *quicConn }

func (c *quicDFConn) SyscallConn() (syscall.RawConn, error) { return c.syscallConn() }

// quicUDPConn adds GSO, ECN and batches: it is a quic.OOBCapablePacketConn.
type quicUDPConn struct{ *quicConn }

func (c *quicUDPConn) SyscallConn() (syscall.RawConn, error) { return c.syscallConn() }

func (c *quicUDPConn) ReadBatch(messages []ipv4.Message, _ int) (int, error) {
	for i := range messages {
		p, err := c.next(i == 0)
		if p == nil {
			return i, err
		}
		m := &messages[i]
		m.N, m.NN, m.Addr = copy(m.Buffers[0], p.Data), copy(m.OOB, p.control), c.lastAddr
	}
	return len(messages), nil
}

func (c *quicUDPConn) ReadMsgUDP(b, control []byte) (n, controlLen, flags int, from *net.UDPAddr, err error) {
	p, err := c.next(true)
	if err != nil {
		return 0, 0, 0, nil, err
	}
	return copy(b, p.Data), copy(control, p.control), 0, net.UDPAddrFromAddrPort(p.From.AddrPort), nil
}

func (c *quicUDPConn) WriteMsgUDP(b, control []byte, to *net.UDPAddr) (n, controlLen int, err error) {
	err = c.s.writeMsg(b, control, to.AddrPort())
	if errors.Is(err, syscall.EIO) { // quic-go goes on without GSO
		return 0, 0, err
	}
	c.s.report(err)
	return len(b), len(control), nil
}

// ForQUIC returns the link as a quic.Transport wants it, with GSO, and the address
// to dial on it. That address stays the same when the path changes.
func (l *Link) ForQUIC() (net.PacketConn, net.Addr) {
	remote, ok := l.RemoteAddr().(*net.UDPAddr)
	if !ok {
		remote = &net.UDPAddr{}
	}
	c := &quicLink{link: l, remote: remote}
	c.raw = noDescriptor{}
	return c, remote
}

type quicLink struct {
	tuned
	link   *Link
	remote *net.UDPAddr
}

func (c *quicLink) ReadFrom(b []byte) (int, net.Addr, error) {
	n, err := c.link.Read(b)
	return n, c.remote, err
}

func (c *quicLink) ReadMsgUDP(b, _ []byte) (n, controlLen, flags int, from *net.UDPAddr, err error) {
	n, err = c.link.Read(b)
	return n, 0, 0, c.remote, err
}

func (c *quicLink) ReadBatch(messages []ipv4.Message, _ int) (int, error) {
	for i := range messages {
		if i > 0 && c.link.Len() == 0 {
			return i, nil
		}
		m := &messages[i]
		n, err := c.link.Read(m.Buffers[0])
		if err != nil {
			return i, err
		}
		m.N, m.NN, m.Addr = n, 0, c.remote
	}
	return len(messages), nil
}

func (c *quicLink) WriteTo(b []byte, _ net.Addr) (int, error) {
	c.link.Write(b)
	return len(b), nil
}

// WriteMsgUDP drops the ECN mark, which QUIC notices and copes with (RFC 9000 §13.4.2).
func (c *quicLink) WriteMsgUDP(b, control []byte, _ *net.UDPAddr) (n, controlLen int, err error) {
	size := segmentSize(control)
	if size == 0 {
		size = len(b)
	}
	c.link.writeSegments(b, size)
	return len(b), len(control), nil
}

func (c *quicLink) SyscallConn() (syscall.RawConn, error) { return c.syscallConn() }
func (c *quicLink) LocalAddr() net.Addr                   { return c.link.LocalAddr() }
func (c *quicLink) SetDeadline(t time.Time) error         { return c.link.SetReadDeadline(t) }
func (c *quicLink) SetReadDeadline(t time.Time) error     { return c.link.SetReadDeadline(t) }
func (c *quicLink) SetWriteDeadline(time.Time) error      { return nil }

func (c *quicLink) Close() error {
	c.link.Close(net.ErrClosed)
	return nil
}
