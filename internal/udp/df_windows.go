package udp

import "golang.org/x/sys/windows"

func forbidFragments(fd uintptr) bool {
	const dontFragment = 14 // IP_DONTFRAGMENT and IPV6_DONTFRAG in ws2ipdef.h
	err4 := windows.SetsockoptInt(windows.Handle(fd), windows.IPPROTO_IP, dontFragment, 1)
	err6 := windows.SetsockoptInt(windows.Handle(fd), windows.IPPROTO_IPV6, dontFragment, 1)
	return err4 == nil || err6 == nil
}
