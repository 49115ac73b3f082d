package ice

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/pion/stun/v4"

	"github.com/datachannel/datachannel/internal/udp"
)

const (
	// maxRoutes is more pairs than a peer on several networks keeps alive.
	maxRoutes = 16
	// maxSharing is how many peers one address may stand for: a connection, and the
	// one that may be about to replace it.
	maxSharing = 2
)

// Lite answers the checks of many peers on one socket (RFC 8445 §7.3, §8.2).
type Lite struct {
	socket *udp.Socket

	mu      sync.Mutex
	byUfrag map[string]*generation
	byAddr  map[udp.Key][]*LitePeer // oldest first
}

// LitePeer is one peer of a Lite.
type LitePeer struct {
	Link *udp.Link
	// Ready is closed at the first authentic check, when Link gets a path.
	Ready chan struct{}

	lite *Lite
	// The rest is guarded by lite.mu.
	generations []*generation // the latest, after the one in use if that is another
	routes      []*liteRoute  // least recently checked first
	current     *liteRoute
	nominee     udp.Key // of the latest nomination that moved the link
	closed      bool
}

// generation is the credentials between two restarts.
type generation struct {
	peer        *LitePeer
	number      int
	local       Credentials
	remoteUfrag string
	nominated   bool
}

// liteRoute is where an authentic check came from.
type liteRoute struct {
	udp.Route
	generation *generation
}

// NewLite returns an agent that replies on socket.
func NewLite(socket *udp.Socket) *Lite {
	return &Lite{socket: socket, byUfrag: map[string]*generation{}, byAddr: map[udp.Key][]*LitePeer{}}
}

// HostCandidates returns a candidate for each address, in falling priority.
func HostCandidates(addrs []netip.Addr, port uint16) []string {
	var candidates []string
	for i, ip := range addrs {
		priority := 126<<24 | (0xffff-i)<<8 | 255 // RFC 8445 §5.1.2.1
		candidates = append(candidates, fmt.Sprintf("candidate:%d 1 udp %d %v %d typ host", i+1, priority, ip.Unmap().WithZone(""), port))
	}
	return candidates
}

// NewPeer returns a peer that has no credentials yet.
func (l *Lite) NewPeer() *LitePeer {
	return &LitePeer{Link: udp.NewLink(nil), Ready: make(chan struct{}), lite: l}
}

// Credentials returns ours for the peer's ufrag. A new ufrag is a restart.
func (p *LitePeer) Credentials(remoteUfrag string) Credentials {
	l := p.lite
	l.mu.Lock()
	defer l.mu.Unlock()
	// The copy lets go of the offer that the ufrag is a part of.
	g := &generation{peer: p, local: newCredentials(), remoteUfrag: strings.Clone(remoteUfrag)}
	if n := len(p.generations); n > 0 {
		if last := p.generations[n-1]; last.remoteUfrag == remoteUfrag {
			return last.local
		}
		g.number = p.generations[n-1].number + 1
	}
	p.generations = slices.DeleteFunc(p.generations, func(old *generation) bool {
		if p.current != nil && p.current.generation == old {
			return false
		}
		delete(l.byUfrag, old.local.Ufrag)
		return true
	})
	if !p.closed {
		p.generations = append(p.generations, g)
		l.byUfrag[g.local.Ufrag] = g
	}
	return g.local
}

// Close forgets the peer and closes its link.
func (p *LitePeer) Close() {
	l := p.lite
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, g := range p.generations {
		delete(l.byUfrag, g.local.Ufrag)
	}
	for len(p.routes) > 0 {
		p.forget(p.routes[0].Key)
	}
	p.generations, p.closed = nil, true
	p.Link.Close(net.ErrClosed)
}

// HandleSTUN answers a packet if it is an authentic check.
func (l *Lite) HandleSTUN(packet *udp.Packet) {
	m := &stun.Message{Raw: packet.Data}
	var username stun.Username
	if m.Decode() != nil || m.Type != stun.BindingRequest || username.GetFrom(m) != nil {
		return
	}
	local, remote, _ := strings.Cut(string(username), ":")
	l.mu.Lock()
	g := l.byUfrag[local]
	l.mu.Unlock()
	if g == nil || g.remoteUfrag != remote {
		return
	}
	integrity := stun.NewShortTermIntegrity(g.local.Pwd)
	if integrity.Check(m) != nil {
		return
	}
	// What follows the integrity is not covered by it (RFC 8489 §14.5).
	m.Attributes = m.Attributes[:slices.IndexFunc(m.Attributes, func(a stun.RawAttribute) bool { return a.Type == stun.AttrMessageIntegrity })]

	from := packet.From
	kind, body := stun.BindingSuccess, stun.Setter(&stun.XORMappedAddress{IP: from.AddrPort.Addr().AsSlice(), Port: int(from.AddrPort.Port())})
	if m.Contains(stun.AttrICEControlled) { // a full agent must control a lite one (RFC 8445 §6.1.1)
		kind, body = stun.BindingError, stun.CodeRoleConflict
	}
	reply, err := stun.Build(m, kind, body, integrity, stun.Fingerprint)
	if err != nil {
		return
	}
	l.socket.Write(reply.Raw, from)
	if kind == stun.BindingSuccess {
		l.mu.Lock()
		defer l.mu.Unlock()
		g.checked(from, m.Contains(stun.AttrUseCandidate))
	}
}

// checked records a route. The link takes the very first, and each generation's
// first nomination; after that it follows the peer's data.
func (g *generation) checked(from udp.Route, nominates bool) {
	p, l := g.peer, g.peer.lite
	if p.closed {
		return
	}
	r := &liteRoute{from, g}
	if i := p.find(from.Key); i >= 0 {
		if p.routes[i].generation.number > g.number {
			return
		}
		p.routes = slices.Delete(p.routes, i, i+1)
	} else {
		if len(p.routes) == maxRoutes {
			p.forget(p.spare())
		}
		if sharing := l.byAddr[from.Key]; len(sharing) == maxSharing {
			sharing[maxSharing-1].forget(from.Key)
		}
		l.byAddr[from.Key] = append(l.byAddr[from.Key], p)
	}
	p.routes = append(p.routes, r)

	if p.current == nil {
		defer close(p.Ready)
	}
	if p.current == nil || p.current.Equal(from) || nominates && !g.nominated {
		p.use(r)
	}
	if nominates && !g.nominated && p.current == r {
		p.nominee = from.Key
	}
	g.nominated = g.nominated || nominates
}

// spare returns the route to give up for a new one. A check can be replayed from any
// number of addresses (RFC 8445 §19.2), which must not push out the peer's own.
func (p *LitePeer) spare() udp.Key {
	return p.routes[slices.IndexFunc(p.routes, func(r *liteRoute) bool { return r.Key != p.nominee && r.Key != p.current.Key })].Key
}

func (p *LitePeer) find(key udp.Key) int {
	for i, r := range p.routes {
		if r.Key == key {
			return i
		}
	}
	return -1
}

func (p *LitePeer) forget(key udp.Key) {
	l := p.lite
	p.routes = slices.DeleteFunc(p.routes, func(r *liteRoute) bool { return r.Key == key })
	if l.byAddr[key] = slices.DeleteFunc(l.byAddr[key], func(q *LitePeer) bool { return q == p }); len(l.byAddr[key]) == 0 {
		delete(l.byAddr, key)
	}
}

// use moves the link to r, but never back to a generation that it has left.
func (p *LitePeer) use(r *liteRoute) {
	old := p.current
	if old != nil && r.generation.number < old.generation.number {
		return
	}
	if p.current = r; old == nil || !old.Equal(r.Route) {
		p.Link.SetPath(p.lite.socket.Path(r.Route))
	}
}

// Deliver gives a data packet to the peers at its address, and reports whether there
// are any.
func (l *Lite) Deliver(packet *udp.Packet) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	peers := l.byAddr[packet.From.Key]
	for _, p := range peers {
		if !p.current.Equal(packet.From) {
			p.use(&liteRoute{packet.From, p.routes[p.find(packet.From.Key)].generation})
		}
		p.Link.Deliver(packet.Data)
	}
	return len(peers) > 0
}

// PeerAt returns the peer that was last seen anew at addr, if any.
func (l *Lite) PeerAt(addr net.Addr) *LitePeer {
	key := udp.RouteTo(addr).Key
	l.mu.Lock()
	defer l.mu.Unlock()
	if peers := l.byAddr[key]; len(peers) > 0 {
		return peers[len(peers)-1]
	}
	return nil
}
