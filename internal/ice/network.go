package ice

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pion/transport/v5"

	"github.com/datachannel/datachannel/internal/udp"
)

// maxContacts bounds the addresses that one socket takes data from.
const maxContacts = 4 * maxCandidates

// network is the machine as one pion agent sees it.
type network struct {
	transport.Net
	agent *Agent
}

// Interfaces returns just the addresses to gather on.
func (n *network) Interfaces() ([]*transport.Interface, error) {
	cfg := &n.agent.session.config
	addrs := cfg.Addrs
	if len(addrs) == 0 {
		addrs = HostAddrs()
		// A machine that is offline has only loopback.
		if i := slices.IndexFunc(addrs, netip.Addr.IsLoopback); i > 0 && !cfg.Loopback {
			addrs = addrs[:i]
		}
	}
	var list []*transport.Interface
	hosts := interfaces()
	for _, ip := range addrs {
		ip = ip.Unmap().WithZone("")
		// An address can be usable without being listed, as all of 127.0.0.0/8 is.
		host := net.Interface{Name: ip.String(), Flags: net.FlagUp}
		if i := slices.IndexFunc(hosts, func(h hostInterface) bool { return slices.Contains(h.addrs, ip) }); i >= 0 {
			host = hosts[i].Interface
		}
		i := slices.IndexFunc(list, func(i *transport.Interface) bool { return i.Name == host.Name })
		if i < 0 {
			i, list = len(list), append(list, transport.NewInterface(host))
		}
		list[i].AddAddress(&net.IPNet{IP: ip.AsSlice(), Mask: net.CIDRMask(ip.BitLen(), ip.BitLen())})
	}
	return list, nil
}

// ListenPacket opens the socket to a TURN server, which pion keeps to itself.
func (n *network) ListenPacket(family, address string) (net.PacketConn, error) {
	local, err := net.ResolveUDPAddr(family, address)
	if err != nil {
		return nil, err
	}
	return n.open(family, local)
}

func (n *network) open(family string, local *net.UDPAddr) (net.PacketConn, error) {
	listen := n.agent.session.config.ListenPacket
	if listen == nil {
		return n.Net.ListenPacket(family, local.String())
	}
	ip := local.AddrPort().Addr().Unmap()
	if !ip.IsValid() {
		if ip = netip.IPv4Unspecified(); family == "udp6" {
			ip = netip.IPv6Unspecified()
		}
	}
	return listen(ip)
}

// ListenUDP opens the socket of a host or server-reflexive candidate, or of mDNS.
func (n *network) ListenUDP(family string, local *net.UDPAddr) (transport.UDPConn, error) {
	if local.IP.IsMulticast() {
		return n.Net.ListenUDP(family, local)
	}
	pc, err := n.open(family, local)
	if err != nil {
		return nil, err
	}
	return &candidateSocket{
		pc: pc, agent: n.agent, contacts: map[udp.Key]bool{},
		socket: udp.NewSocket(pc, n.agent.session.config.Log),
	}, nil
}

// candidateSocket gives pion a socket's STUN, and the link its data.
type candidateSocket struct {
	// For a candidate, pion calls only the methods of net.PacketConn.
	transport.UDPConn

	pc     net.PacketConn
	socket *udp.Socket
	agent  *Agent

	mu sync.Mutex
	// contacts are the addresses that pion has written to: the peer's candidates,
	// and those from which an authentic check came.
	contacts map[udp.Key]bool
}

func (c *candidateSocket) ReadFrom(b []byte) (int, net.Addr, error) {
	c.agent.wake() // pion has dealt with the previous message, which may have validated a pair
	for {
		p, err := c.socket.Read()
		if err != nil {
			return 0, nil, err
		}
		if udp.Classify(p.Data) == udp.STUN {
			return copy(b, p.Data), p.From.Remote(), nil
		}
		c.mu.Lock()
		known := c.contacts[p.From.Key]
		c.mu.Unlock()
		if known {
			c.agent.session.Link.Deliver(p.Data)
		}
	}
}

func (c *candidateSocket) WriteTo(b []byte, addr net.Addr) (int, error) {
	route := udp.RouteTo(addr)
	if len(b) == 0 {
		c.agent.probed.Store(&choice{c.socket, route})
		return 0, nil
	}
	c.mu.Lock()
	if len(c.contacts) < maxContacts {
		c.contacts[route.Key] = true
	}
	c.mu.Unlock()
	c.socket.Write(b, route)
	return len(b), nil
}

func (c *candidateSocket) Close() error                       { return c.pc.Close() }
func (c *candidateSocket) LocalAddr() net.Addr                { return c.pc.LocalAddr() }
func (c *candidateSocket) SetDeadline(t time.Time) error      { return c.pc.SetDeadline(t) }
func (c *candidateSocket) SetReadDeadline(t time.Time) error  { return c.pc.SetReadDeadline(t) }
func (c *candidateSocket) SetWriteDeadline(t time.Time) error { return c.pc.SetWriteDeadline(t) }
