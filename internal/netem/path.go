package netem

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"
)

// Path joins clients to servers. Its methods are safe for concurrent use.
type Path struct {
	start    time.Time
	headers  int // of IP and UDP
	up, down side

	client, server *endpoint

	dropMu sync.Mutex // held around Link.Drop

	mu        sync.RWMutex
	endpoints map[netip.AddrPort]*endpoint // the open ones
	closed    bool
}

// side is the clients' or the servers' end, with the direction that they send in.
type side struct {
	direction
	network netip.Addr
	port    uint16
	made    int // endpoints so far; guarded by Path.mu
}

// NewPath returns an IPv4 path with the same link each way.
func NewPath(seed uint64, link Link) *Path {
	return newPath(seed, link, 20+8, "192.0.2.0", "198.51.100.0") // RFC 5737
}

// NewPath6 returns an IPv6 path with the same link each way.
func NewPath6(seed uint64, link Link) *Path {
	return newPath(seed, link, 40+8, "2001:db8:1::", "2001:db8:2::") // RFC 3849
}

func newPath(seed uint64, link Link, headers int, clients, servers string) *Path {
	p := &Path{start: time.Now(), headers: headers, endpoints: make(map[netip.AddrPort]*endpoint)}
	p.up.network, p.up.port = netip.MustParseAddr(clients), 49152
	p.down.network, p.down.port = netip.MustParseAddr(servers), 4433
	// A generator each, so that one direction's fate does not depend on how its
	// packets interleave with the other's.
	p.up.rand = rand.New(rand.NewPCG(seed, 1))
	p.down.rand = rand.New(rand.NewPCG(seed, 2))
	p.Set(link)
	p.client, p.server = p.attach(&p.up), p.attach(&p.down)
	return p
}

// Client returns the path's first client endpoint, the same on every call.
func (p *Path) Client() net.PacketConn { return p.client }

// Server returns the path's first server endpoint, the same on every call.
func (p *Path) Server() net.PacketConn { return p.server }

// NewClient returns one more endpoint that sends through the clients' bottleneck.
func (p *Path) NewClient() net.PacketConn { return p.attach(&p.up) }

// NewServer returns one more endpoint that sends through the servers' bottleneck.
func (p *Path) NewServer() net.PacketConn { return p.attach(&p.down) }

func (p *Path) attach(s *side) *endpoint {
	const hosts = 254
	p.mu.Lock()
	defer p.mu.Unlock()
	host := s.network.AsSlice()
	host[len(host)-1] = byte(1 + s.made%hosts)
	ip, _ := netip.AddrFromSlice(host)
	e := newEndpoint(p, &s.direction, netip.AddrPortFrom(ip, s.port+uint16(s.made/hosts)))
	s.made++
	if p.closed {
		e.closed.Store(true)
	} else {
		p.endpoints[e.key] = e
	}
	return e
}

func (p *Path) detach(e *endpoint) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.endpoints, e.key)
}

// Set changes both directions. Packets on their way keep their fate.
func (p *Path) Set(link Link) {
	p.SetUp(link)
	p.SetDown(link)
}

// SetUp changes the direction from the clients to the servers.
func (p *Path) SetUp(link Link) { p.up.set(link) }

// SetDown changes the direction from the servers to the clients.
func (p *Path) SetDown(link Link) { p.down.set(link) }

// Stats returns a snapshot of the counters.
func (p *Path) Stats() Stats { return Stats{Up: p.up.stats(), Down: p.down.stats()} }

// Close closes every endpoint.
func (p *Path) Close() {
	p.mu.Lock()
	open := p.endpoints
	p.endpoints, p.closed = nil, true
	p.mu.Unlock()
	for _, e := range open {
		_ = e.Close() // fails only if its owner was quicker
	}
}

func (p *Path) now() time.Duration { return time.Since(p.start) }

// send carries one datagram. Like UDP it says nothing if nobody is there.
func (p *Path) send(from *endpoint, to netip.AddrPort, payload []byte) {
	p.mu.RLock()
	dest := p.endpoints[to]
	p.mu.RUnlock()

	d := from.out
	d.mu.Lock()
	chosen := false
	if drop := d.link.Drop; drop != nil {
		d.mu.Unlock()
		chosen = p.choose(drop, payload)
		d.mu.Lock()
	}
	defer d.mu.Unlock()
	now := p.now()
	arrival, copies := d.admit(now, p.headers+len(payload), chosen)
	for ; dest != nil && copies > 0; copies-- {
		dest.file(now, arrival, from.addr, payload)
	}
}

func (p *Path) choose(drop func([]byte) bool, payload []byte) bool {
	p.dropMu.Lock()
	defer p.dropMu.Unlock()
	return drop(payload)
}
