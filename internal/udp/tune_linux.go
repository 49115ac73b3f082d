package udp

import (
	"encoding/binary"
	"log/slog"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// errNoNetwork is how Linux reports the ICMP error "host isolated".
const errNoNetwork = syscall.ENONET

// linuxIO moves many packets per system call: recvmmsg with receive offload
// (GRO), and sendmmsg with segmentation offload (GSO).
type linuxIO struct {
	s     *Socket
	raw   syscall.RawConn
	inet6 bool
	gso   atomic.Bool
	receiver
}

func tune(s *Socket, log *slog.Logger) packetIO {
	s.growBuffers()
	raw, err := s.udp.SyscallConn()
	if err != nil {
		return newPortableIO(s)
	}
	o := &linuxIO{s: s, raw: raw}
	o.receive = o.recvmmsg
	_ = raw.Control(func(descriptor uintptr) {
		fd := int(descriptor)
		set := func(level, option, value int) bool { return unix.SetsockoptInt(fd, level, option, value) == nil }
		domain, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
		o.inet6 = domain == unix.AF_INET6

		// PROBE forbids fragmentation and ignores ICMP, as RFC 8899 wants.
		s.dontFragment = set(unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE) &&
			(!o.inet6 || set(unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE))
		if s.wildcard() {
			set(unix.IPPROTO_IP, unix.IP_PKTINFO, 1)
			set(unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1)
		}
		set(unix.IPPROTO_UDP, unix.UDP_GRO, 1)
		_, err := unix.GetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT)
		o.gso.Store(err == nil)

		// A privileged process may go past the system's limit.
		set(unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer)
		set(unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, socketBuffer)
		if size, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF); size < socketBuffer {
			log.Info("small UDP receive buffer: raise net.core.rmem_max for full speed", "bytes", size, "wanted", socketBuffer)
		}
	})
	return o
}

func (o *linuxIO) restore() {
	_ = o.raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_GRO, 0) })
}

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// controlMessages calls visit for each control message in b.
func controlMessages(b []byte, visit func(level, kind int32, body []byte)) {
	for len(b) >= unix.SizeofCmsghdr {
		h, body, rest, err := unix.ParseOneSocketControlMessage(b)
		if err != nil {
			return
		}
		visit(h.Level, h.Type, body)
		b = rest
	}
}

// appendControl adds a control message within b's capacity, and returns its body
// to be filled in.
func appendControl(b []byte, level, kind int32, size int) (all, body []byte) {
	start := len(b)
	b = b[:start+unix.CmsgSpace(size)]
	clear(b[start:])
	h := (*unix.Cmsghdr)(unsafe.Pointer(&b[start]))
	h.Level, h.Type = level, kind
	h.SetLen(unix.CmsgLen(size))
	return b, b[start+unix.CmsgLen(0):]
}

// segmentSize returns the packet size that control messages ask the kernel to cut
// a write into, or zero.
func segmentSize(control []byte) (size int) {
	controlMessages(control, func(level, kind int32, body []byte) {
		if level == unix.IPPROTO_UDP && kind == unix.UDP_SEGMENT && len(body) >= 2 {
			size = int(binary.NativeEndian.Uint16(body))
		}
	})
	return size
}
