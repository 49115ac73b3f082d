package bench

import (
	"net"
	"strings"
	"sync"
	"time"

	"github.com/datachannel/datachannel/internal/bench/units"
	"github.com/datachannel/datachannel/internal/netem"
)

// Path is what lies between the two ends. The zero value is real UDP sockets on
// loopback. Any other is emulated, with a drop-tail queue of one round trip.
type Path struct {
	RTT time.Duration `json:"rtt_ns"`
	// Rate is in bits of IP packets per second. Zero means unlimited.
	Rate int64 `json:"rate_bps"`
	// Loss is the probability of losing a packet, in each direction.
	Loss float64 `json:"loss"`
}

// The paths of the standard plans.
var (
	Loopback = Path{}
	LAN      = Path{RTT: time.Millisecond, Rate: 1e9}
	WAN      = Path{RTT: 50 * time.Millisecond, Rate: 100e6}
	Far      = Path{RTT: 150 * time.Millisecond, Rate: 100e6}
	Lossy    = Path{RTT: 50 * time.Millisecond, Rate: 100e6, Loss: 0.01}
)

// String describes the path, as in "100 Mbit/s, 50 ms, 1% loss".
func (p Path) String() string {
	if p == Loopback {
		return "loopback"
	}
	parts := []string{"no rate limit", units.Duration(p.RTT)}
	if p.Rate > 0 {
		parts[0] = units.Rate(p.Rate)
	}
	if p.Loss > 0 {
		parts = append(parts, units.Percent(p.Loss)+" loss")
	}
	return strings.Join(parts, ", ")
}

// Network gives one run of one subject its sockets, and closes them afterwards.
type Network struct {
	Path     Path
	emulated *netem.Path // nil on loopback

	mu      sync.Mutex
	sockets []*net.UDPConn
}

func newNetwork(p Path, seed uint64) *Network {
	n := &Network{Path: p}
	if p != Loopback {
		n.emulated = netem.NewPath(seed, netem.Link{Delay: p.RTT / 2, Rate: p.Rate, Loss: p.Loss})
	}
	return n
}

// Server returns a new socket on the receiver's side.
func (n *Network) Server() (net.PacketConn, error) {
	if n.emulated != nil {
		return n.emulated.NewServer(), nil
	}
	return n.keep(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
}

// Client returns a new socket on the sender's side.
func (n *Network) Client() (net.PacketConn, error) {
	if n.emulated != nil {
		return n.emulated.NewClient(), nil
	}
	return n.Server()
}

// clientOf is Client, but connects a real socket, as datachannel.Dial does.
func (n *Network) clientOf(server net.Addr) (net.PacketConn, error) {
	if n.emulated != nil {
		return n.Client()
	}
	return n.keep(net.DialUDP("udp4", nil, server.(*net.UDPAddr)))
}

func (n *Network) keep(socket *net.UDPConn, err error) (net.PacketConn, error) {
	if err != nil {
		return nil, err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.sockets = append(n.sockets, socket)
	return socket, nil
}

func (n *Network) close() {
	if n.emulated != nil {
		n.emulated.Close()
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, s := range n.sockets {
		_ = s.Close()
	}
}
