package session

import (
	"encoding/binary"
	"time"
)

// maxCapture bounds the memory that a flooding endpoint can take.
const maxCapture = 128 << 20

// captureHeader starts a pcap file of bare IPv4 packets.
func captureHeader() (b []byte) {
	const magic, version, snapLength, linkTypeIPv4 = 0xa1b2c3d4, 4<<16 | 2, 1 << 17, 228
	for _, field := range []uint32{magic, version, 0, 0, snapLength, linkTypeIPv4} {
		b = binary.LittleEndian.AppendUint32(b, field)
	}
	return b
}

// appendPacket appends payload as UDP between the client, 192.0.2.1, and 192.0.2.2.
func appendPacket(b []byte, now time.Time, payload []byte, fromClient bool) []byte {
	const ipHeader, udpHeader, protocolUDP, basePort = 20, 8, 17, 50000
	if len(b) > maxCapture {
		return b
	}
	from, to := byte(1), byte(2)
	if !fromClient {
		from, to = to, from
	}
	size := ipHeader + udpHeader + len(payload)
	for _, field := range []int{int(now.Unix()), now.Nanosecond() / 1000, size, size} {
		b = binary.LittleEndian.AppendUint32(b, uint32(field))
	}
	b = append(b, 0x45, 0, byte(size>>8), byte(size), 0, 0, 0, 0, 64, protocolUDP, 0, 0, 192, 0, 2, from, 192, 0, 2, to)
	for _, field := range []int{basePort + int(from), basePort + int(to), size - ipHeader, 0} {
		b = binary.BigEndian.AppendUint16(b, uint16(field))
	}
	return append(b, payload...)
}
