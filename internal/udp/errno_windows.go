package udp

import (
	"syscall"

	"golang.org/x/sys/windows"
)

// aboutOnePacket reports whether a read error leaves the socket usable.
func aboutOnePacket(e syscall.Errno) bool {
	switch e {
	case windows.WSAECONNRESET, windows.WSAENETRESET, windows.WSAECONNREFUSED,
		windows.WSAEHOSTUNREACH, windows.WSAENETUNREACH, windows.ERROR_PORT_UNREACHABLE:
		return true
	default:
		return passing(e)
	}
}

// passing reports whether an error says nothing about the next packet.
func passing(e syscall.Errno) bool { return e == windows.WSAEMSGSIZE || e == windows.WSAENOBUFS }
