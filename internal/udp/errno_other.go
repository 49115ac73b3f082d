//go:build !windows

package udp

import "syscall"

// aboutOnePacket reports whether a read error leaves the socket usable.
func aboutOnePacket(e syscall.Errno) bool {
	switch e {
	case syscall.ECONNREFUSED, syscall.ECONNRESET, syscall.EHOSTUNREACH, syscall.ENETUNREACH,
		syscall.EHOSTDOWN, syscall.ENETDOWN, syscall.EACCES, syscall.EPROTO, syscall.ENOPROTOOPT:
		return true
	default:
		return passing(e) || e == errNoNetwork
	}
}

// passing reports whether an error says nothing about the next packet. EPERM is a
// firewall's verdict, which a race in connection tracking gives too.
func passing(e syscall.Errno) bool {
	return e == syscall.EMSGSIZE || e == syscall.ENOBUFS || e == syscall.ENOMEM || e == syscall.EPERM
}
