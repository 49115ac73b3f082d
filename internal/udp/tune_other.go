//go:build !linux

package udp

import "log/slog"

// errNoNetwork is an ICMP error that only Linux has.
const errNoNetwork = 0

func tune(s *Socket, _ *slog.Logger) packetIO {
	s.growBuffers()
	if raw, err := s.udp.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { s.dontFragment = forbidFragments(fd) })
	}
	return newPortableIO(s)
}

// segmentSize returns zero: only Linux has segmentation offload.
func segmentSize([]byte) int { return 0 }
