package udp

import (
	"net"
	"net/netip"
	"strconv"
)

// Protocol is what a packet's first byte says it is (RFC 9443 §3).
type Protocol uint8

// The protocols that share a socket.
const (
	Unknown Protocol = iota
	STUN
	DTLS
	QUIC
)

// Classify returns the protocol of a packet. No RTP or TURN channel data comes to
// these sockets, so their ranges are left to QUIC.
func Classify(packet []byte) Protocol {
	switch {
	case len(packet) == 0:
		return Unknown
	case packet[0] <= 3:
		return STUN
	case packet[0] >= 20 && packet[0] <= 63:
		return DTLS
	case packet[0] >= 64:
		return QUIC
	default:
		return Unknown
	}
}

// Key is a peer's address in a form that can be compared.
type Key struct {
	// AddrPort is never IPv4-mapped, and its zone is a number, as the kernel gives it.
	AddrPort netip.AddrPort
	// name stands in for an address that is not UDP.
	name string
}

// Route says where a packet came from, and so where a reply goes.
type Route struct {
	Key
	// Local is the address that the peer wrote to. It is set only on a wildcard
	// socket, where the system might reply from another.
	Local netip.Addr
	// addr is the address as a net.PacketConn gave it, if one did.
	addr net.Addr
}

// RouteTo returns the route to addr.
func RouteTo(addr net.Addr) Route {
	u, ok := addr.(*net.UDPAddr)
	if !ok {
		return Route{Key: Key{name: addr.String()}, addr: addr}
	}
	return Route{Key: keyOf(u.AddrPort()), addr: addr}
}

func keyOf(ap netip.AddrPort) Key {
	ip := ap.Addr().Unmap()
	if zone := ip.Zone(); zone != "" && (zone[0] < '0' || zone[0] > '9') {
		if ifi, err := net.InterfaceByName(zone); err == nil {
			ip = ip.WithZone(strconv.Itoa(ifi.Index))
		}
	}
	return Key{AddrPort: netip.AddrPortFrom(ip, ap.Port())}
}

// Remote returns the peer's address.
func (r Route) Remote() net.Addr {
	if r.addr != nil {
		return r.addr
	}
	return net.UDPAddrFromAddrPort(r.AddrPort)
}

// Equal reports whether two routes join the same addresses.
func (r Route) Equal(other Route) bool { return r.Key == other.Key && r.Local == other.Local }

// Overhead returns the size of the IP and UDP headers.
func (r Route) Overhead() int {
	if r.AddrPort.Addr().Is4() {
		return 20 + 8
	}
	return 40 + 8
}
