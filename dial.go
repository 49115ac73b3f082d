package datachannel

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/datachannel/datachannel/channel"
)

// Dial connects to the listener at addr, a host and port.
//
// It starts with the preferred transport at the host's first address. The next
// transport, and then the next address, starts 250 ms later, or at once after a
// refusal. The first to authenticate the server wins, and the listener accepts no
// other. An [*AuthError] ends them all; see also [ErrRefused] and [ErrUnreachable].
//
// ctx bounds the dialling, not the connection.
func Dial(ctx context.Context, addr string, cfg *Config) (channel.Conn, error) {
	conn, err := dialHost(ctx, addr, cfg)
	if err != nil {
		return nil, fmt.Errorf("dial %s: %w", addr, err)
	}
	return conn, nil
}

// DialPacket is [Dial] on a socket of the caller's, which must honour read
// deadlines. The connection is its only reader until it ends, and never closes it.
//
// Path MTU discovery needs a *net.UDPConn, or a method DontFragment() bool that
// reports true.
func DialPacket(ctx context.Context, pc net.PacketConn, addr net.Addr, cfg *Config) (channel.Conn, error) {
	if pc == nil || addr == nil {
		return nil, errors.New("dial: a socket and an address are needed")
	}
	s, err := newSettings(cfg)
	if err != nil {
		return nil, fmt.Errorf("dial %s: %w", addr, err)
	}
	host, to := addr.String(), addr
	if u, ok := addr.(*net.UDPAddr); ok {
		ip := u.AddrPort().Addr().Unmap()
		if !ip.IsValid() || ip.IsUnspecified() {
			local, _ := pc.LocalAddr().(*net.UDPAddr)
			ip = loopbacks(ip.Is4() || local != nil && local.IP.To4() != nil)[0]
			to = net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, uint16(u.Port)))
		}
		host = ip.WithZone("").String()
	} else if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	conn, err := race(ctx, s, []*target{{settings: s, peer: s.serverPolicy(host), addr: to, pc: pc}})
	if err != nil {
		return nil, fmt.Errorf("dial %s: %w", addr, err)
	}
	return conn, nil
}

func dialHost(ctx context.Context, addr string, cfg *Config) (channel.Conn, error) {
	s, err := newSettings(cfg)
	if err != nil {
		return nil, err
	}
	host, service, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, err
	}
	port, err := net.DefaultResolver.LookupPort(ctx, "udp", service)
	if err != nil {
		return nil, err
	}
	if port == 0 {
		return nil, errors.New("the address has no port")
	}
	ips, name, err := resolve(ctx, host)
	if err != nil {
		return nil, err
	}
	var targets []*target
	for _, ip := range ips {
		to := net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, uint16(port)))
		targets = append(targets, &target{settings: s, peer: s.serverPolicy(name), addr: to})
	}
	return race(ctx, s, targets)
}

// resolve returns host's addresses in the order to try them, and the name that its
// certificate must have. As in package net, no host or a wildcard is this machine.
func resolve(ctx context.Context, host string) (ips []netip.Addr, name string, err error) {
	if ip, err := netip.ParseAddr(host); host == "" || ip.IsUnspecified() {
		return loopbacks(ip.Is4()), "localhost", nil
	} else if err == nil {
		return []netip.Addr{ip.Unmap()}, ip.WithZone("").String(), nil
	}
	ips, err = net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	return interleave(ips), host, err
}

func loopbacks(only4 bool) []netip.Addr {
	v4 := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	if only4 {
		return []netip.Addr{v4}
	}
	return []netip.Addr{netip.IPv6Loopback(), v4}
}

// interleave alternates the address families, so that one that is broken costs
// little time (RFC 8305 §4).
func interleave(ips []netip.Addr) []netip.Addr {
	var first, second, all []netip.Addr
	for _, ip := range ips {
		switch ip = ip.Unmap(); {
		case slices.Contains(first, ip) || slices.Contains(second, ip):
		case len(first) == 0 || first[0].Is4() == ip.Is4():
			first = append(first, ip)
		default:
			second = append(second, ip)
		}
	}
	for i := range max(len(first), len(second)) {
		for _, family := range [][]netip.Addr{first, second} {
			if i < len(family) {
				all = append(all, family[i])
			}
		}
	}
	return all
}
