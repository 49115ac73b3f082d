package udp

import "golang.org/x/sys/unix"

func forbidFragments(fd uintptr) bool {
	only6, err := unix.GetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_V6ONLY)
	if err != nil {
		return unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_DONTFRAG, 1) == nil
	}
	// Before macOS 15 the option does not cover IPv4 on a dual-stack socket.
	return unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_DONTFRAG, 1) == nil && only6 == 1
}
