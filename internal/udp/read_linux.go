package udp

import (
	"encoding/binary"
	"net/netip"
	"os"
	"strconv"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// readMessages is as many as quic-go reads at once. With GRO, each holds up to 64
// packets.
const readMessages = 8

// readBuffers is what one recvmmsg fills.
type readBuffers struct {
	headers  [readMessages]mmsghdr
	vectors  [readMessages]unix.Iovec
	names    [readMessages]unix.RawSockaddrInet6
	controls [readMessages][maxControl]byte
	data     [readMessages][64 << 10]byte
}

var readPool = sync.Pool{New: func() any {
	b := new(readBuffers)
	for i := range b.headers {
		b.vectors[i].Base = &b.data[i][0]
		b.vectors[i].SetLen(len(b.data[i]))
		h := &b.headers[i]
		h.Name = (*byte)(unsafe.Pointer(&b.names[i]))
		h.Iov, h.Control = &b.vectors[i], &b.controls[i][0]
		h.SetIovlen(1)
	}
	return b
}}

// receiver is the reading half of linuxIO.
type receiver struct {
	receive func(fd uintptr) bool // recvmmsg, bound once so that reading allocates nothing
	errno   syscall.Errno

	buffers     *readBuffers // nil while the socket is idle
	next, count int          // messages
	rest        []byte       // of the current message
	size        int          // of its packets
}

func (o *linuxIO) buffered() bool { return len(o.rest) > 0 || o.next < o.count }

// read relies on p being as the previous call left it: the packets of one message
// differ only in Data.
func (o *linuxIO) read(p *Packet) error {
	for len(o.rest) == 0 {
		if o.next < o.count {
			o.open(p)
			break // even if it is empty: buffered has promised that this would not wait
		}
		*p, o.rest = Packet{}, nil // or they would keep the buffers alive
		if err := o.raw.Read(o.receive); err != nil {
			return err
		}
		if o.errno != 0 {
			return os.NewSyscallError("recvmmsg", o.errno)
		}
	}
	n := min(o.size, len(o.rest))
	// No spare capacity: pion/stun would use it as scratch, and it is the next packet.
	p.Data, o.rest = o.rest[:n:n], o.rest[n:]
	return nil
}

func (o *linuxIO) recvmmsg(fd uintptr) (done bool) {
	if o.buffers == nil {
		o.buffers = readPool.Get().(*readBuffers)
	}
	headers := &o.buffers.headers
	for i := range headers {
		headers[i].Namelen = unix.SizeofSockaddrInet6
		headers[i].SetControllen(maxControl)
	}
	for {
		n, _, errno := unix.Syscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(headers)), readMessages, 0, 0, 0)
		o.errno = errno
		switch errno {
		case 0:
			o.next, o.count = 0, int(n)
			return true
		case unix.EINTR:
		default:
			readPool.Put(o.buffers)
			o.buffers = nil
			return errno != unix.EAGAIN
		}
	}
}

// open starts on the next message.
func (o *linuxIO) open(p *Packet) {
	b, i := o.buffers, o.next
	o.next++
	o.rest = b.data[i][:b.headers[i].length]
	o.size = len(o.rest)
	p.From = Route{Key: Key{AddrPort: parseName(&b.names[i])}}
	p.control = b.controls[i][:b.headers[i].Controllen]
	// The interface of arrival is erased. quic-go would force its replies out through
	// that, though the route back may lead through another.
	controlMessages(p.control, func(level, kind int32, body []byte) {
		switch {
		case level == unix.IPPROTO_UDP && kind == unix.UDP_GRO && len(body) >= 4:
			o.size = max(1, int(binary.NativeEndian.Uint32(body)))
		case level == unix.IPPROTO_IP && kind == unix.IP_PKTINFO && len(body) >= unix.SizeofInet4Pktinfo:
			p.From.Local = netip.AddrFrom4([4]byte(body[8:]))
			clear(body[:4])
		case level == unix.IPPROTO_IPV6 && kind == unix.IPV6_PKTINFO && len(body) >= unix.SizeofInet6Pktinfo:
			p.From.Local = netip.AddrFrom16([16]byte(body)).Unmap()
			clear(body[16:20])
		}
	})
}

func parseName(name *unix.RawSockaddrInet6) netip.AddrPort {
	port := binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&name.Port))[:])
	if name.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(name)).Addr), port)
	}
	ip := netip.AddrFrom16(name.Addr).Unmap()
	if name.Scope_id != 0 {
		ip = ip.WithZone(strconv.Itoa(int(name.Scope_id)))
	}
	return netip.AddrPortFrom(ip, port)
}
