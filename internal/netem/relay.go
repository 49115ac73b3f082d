package netem

import (
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
)

// Relay carries real UDP between one client and a target through a [Path]. The
// client sends to Addr, and replies go to wherever it last sent from.
type Relay struct {
	path           *Path
	front          *net.UDPConn // faces the client
	back           *net.UDPConn // faces the target
	client, target atomic.Pointer[net.UDPAddr]
	pinned         atomic.Bool // whether client is fixed
	pumps          sync.WaitGroup
}

// relayBuffer lets a socket hold a sender's burst, so that only the link drops
// packets. The system may grant less.
const relayBuffer = 8 << 20

// NewRelay starts a relay to target, a host and port, on a free loopback port of
// the target's address family.
func NewRelay(seed uint64, link Link, target string) (*Relay, error) {
	to, err := net.ResolveUDPAddr("udp", target)
	if err != nil {
		return nil, fmt.Errorf("relay target: %w", err)
	}
	front := net.IPv4(127, 0, 0, 1)
	if to.IP != nil && to.IP.To4() == nil {
		front = net.IPv6loopback
	}
	if to.IP == nil || to.IP.IsUnspecified() {
		to.IP = front
	}
	var back net.IP
	if to.IP.IsLoopback() {
		back = front
	}
	r, err := NewRelayAt(seed, link, front, back)
	if err != nil {
		return nil, err
	}
	r.SetTarget(to)
	return r, nil
}

// NewRelayAt starts a relay whose target is not known yet, as when it must be named
// in an SDP offer. Its sockets are on free ports of front, toward the client, and of
// back, toward the target. A nil address means all of them.
func NewRelayAt(seed uint64, link Link, front, back net.IP) (*Relay, error) {
	r := new(Relay)
	var err error
	if r.front, err = net.ListenUDP("udp", &net.UDPAddr{IP: front}); err != nil {
		return nil, fmt.Errorf("relay: %w", err)
	}
	if r.back, err = net.ListenUDP("udp", &net.UDPAddr{IP: back}); err != nil {
		r.front.Close()
		return nil, fmt.Errorf("relay: %w", err)
	}
	_ = r.front.SetReadBuffer(relayBuffer)
	_ = r.back.SetReadBuffer(relayBuffer)

	if front != nil && front.To4() == nil {
		r.path = NewPath6(seed, link)
	} else {
		r.path = NewPath(seed, link)
	}
	near, far := r.path.client, r.path.server
	r.pump(r.front, func(p []byte, from net.Addr) {
		if !r.pinned.Load() {
			r.client.Store(from.(*net.UDPAddr))
		} else if !isFrom(r.client.Load(), from) {
			return
		}
		_, _ = near.WriteTo(p, far.addr)
	})
	r.pump(far, func(p []byte, _ net.Addr) {
		if target := r.target.Load(); target != nil {
			_, _ = r.back.WriteToUDP(p, target)
		}
	})
	r.pump(r.back, func(p []byte, from net.Addr) {
		if isFrom(r.target.Load(), from) {
			_, _ = far.WriteTo(p, near.addr)
		}
	})
	r.pump(near, func(p []byte, _ net.Addr) {
		if client := r.client.Load(); client != nil {
			_, _ = r.front.WriteToUDP(p, client)
		}
	})
	return r, nil
}

func isFrom(want *net.UDPAddr, from net.Addr) bool {
	got := from.(*net.UDPAddr)
	return want != nil && got.Port == want.Port && got.IP.Equal(want.IP)
}

// SetTarget says where the client's packets go. Until then they are dropped.
func (r *Relay) SetTarget(target *net.UDPAddr) { r.target.Store(target) }

// SetClient fixes the client's address, so that the target can speak first and other
// senders are ignored. Call it before the client knows Addr.
func (r *Relay) SetClient(client *net.UDPAddr) {
	r.pinned.Store(true)
	r.client.Store(client)
}

// BackAddr returns the address from which the target gets the client's packets.
func (r *Relay) BackAddr() *net.UDPAddr { return r.back.LocalAddr().(*net.UDPAddr) }

// pump forwards until src is closed. Any other error, such as the ICMP of a target
// that is not up yet, costs one packet.
func (r *Relay) pump(src net.PacketConn, forward func(p []byte, from net.Addr)) {
	r.pumps.Go(func() {
		buf := make([]byte, 64<<10)
		for {
			n, from, err := src.ReadFrom(buf)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err == nil {
				forward(buf[:n], from)
			}
		}
	})
}

// Addr returns the address that the client sends to.
func (r *Relay) Addr() *net.UDPAddr { return r.front.LocalAddr().(*net.UDPAddr) }

// Path returns the emulated path, to change its links or read its counters.
func (r *Relay) Path() *Path { return r.path }

// Close releases the sockets, and returns when the relay's goroutines have ended.
func (r *Relay) Close() {
	r.front.Close()
	r.back.Close()
	r.path.Close()
	r.pumps.Wait()
}
