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

// sender holds the arguments of one sendmmsg.
type sender struct {
	headers  [maxBatchPackets]mmsghdr
	vectors  [maxBatchPackets]unix.Iovec
	controls [maxBatchPackets][64]byte // a source address and a segment size
	name     unix.RawSockaddrInet6
	nameLen  uint32
	source   netip.Addr

	send        func(fd uintptr) bool // sendmmsg, bound once so that writing allocates nothing
	next, count int
	errno       syscall.Errno
}

var senders = sync.Pool{New: func() any {
	w := new(sender)
	w.send = w.sendmmsg
	return w
}}

func (o *linuxIO) write(b *batch, to Route) {
	w := senders.Get().(*sender)
	defer senders.Put(w)
	w.nameLen, w.source = 0, to.Local
	if !o.s.connected && !w.setName(to.AddrPort, o.inet6) {
		o.s.report(os.NewSyscallError("sendmmsg", unix.EAFNOSUPPORT))
		return
	}
	runs := b.runs
	if o.gso.Load() {
		w.next, w.count = 0, 0
		for _, r := range runs {
			w.add(b.data[r.start:r.end], r.size)
		}
		if o.raw.Write(w.send) != nil || w.errno == 0 {
			return
		}
		if w.errno == unix.EIO { // the device cannot segment
			o.gso.Store(false)
		} else if w.errno != unix.EINVAL {
			o.s.report(os.NewSyscallError("sendmmsg", w.errno))
		}
		// One by one, a probe that is too large takes no other packet with it.
		runs = runs[w.next:]
	}
	w.next, w.count = 0, 0
	for packet := range (&batch{data: b.data, runs: runs}).packets {
		w.add(packet, len(packet))
	}
	for o.raw.Write(w.send) == nil && w.errno != 0 {
		o.s.report(os.NewSyscallError("sendmmsg", w.errno))
		w.next++
	}
}

func (w *sender) setName(to netip.AddrPort, inet6 bool) bool {
	switch ip := to.Addr(); {
	case inet6 && ip.IsValid():
		w.name, w.nameLen = unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: ip.As16()}, unix.SizeofSockaddrInet6
		if ip.Zone() != "" {
			scope, _ := strconv.Atoi(ip.Zone())
			w.name.Scope_id = uint32(scope)
		}
	case ip.Is4():
		*(*unix.RawSockaddrInet4)(unsafe.Pointer(&w.name)) = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: ip.As4()}
		w.nameLen = unix.SizeofSockaddrInet4
	default:
		return false
	}
	binary.BigEndian.PutUint16((*[2]byte)(unsafe.Pointer(&w.name.Port))[:], to.Port())
	return true
}

// add appends a message that holds packets of the given size.
func (w *sender) add(data []byte, size int) {
	i := w.count
	w.count++
	w.vectors[i].Base = &data[0]
	w.vectors[i].SetLen(len(data))
	h := &w.headers[i]
	*h = mmsghdr{Msghdr: unix.Msghdr{Iov: &w.vectors[i]}}
	h.SetIovlen(1)
	if w.nameLen > 0 {
		h.Name, h.Namelen = (*byte)(unsafe.Pointer(&w.name)), w.nameLen
	}

	control, body := w.controls[i][:0], []byte(nil)
	switch {
	case w.source.Is4():
		control, body = appendControl(control, unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo)
		*(*[4]byte)(body[4:]) = w.source.As4()
	case w.source.Is6():
		control, body = appendControl(control, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, unix.SizeofInet6Pktinfo)
		*(*[16]byte)(body) = w.source.As16()
	}
	if len(data) > size {
		control, body = appendControl(control, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 2)
		binary.NativeEndian.PutUint16(body, uint16(size))
	}
	if len(control) > 0 {
		h.Control = &control[0]
		h.SetControllen(len(control))
	}
}

// sendmmsg sends messages until one fails, and leaves next at that one.
func (w *sender) sendmmsg(fd uintptr) (done bool) {
	w.errno = 0
	for w.next < w.count {
		n, _, errno := unix.Syscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&w.headers[w.next])), uintptr(w.count-w.next), 0, 0, 0)
		switch errno {
		case 0:
			w.next += int(n)
		case unix.EINTR:
		case unix.EAGAIN:
			return false
		default:
			w.errno = errno
			return true
		}
	}
	return true
}
