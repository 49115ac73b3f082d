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
	path   *Path
	front  *net.UDPConn // faces the client
	back   *net.UDPConn // connected to the target
	client atomic.Pointer[net.UDPAddr]
	pumps  sync.WaitGroup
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
	loopback, newPath := net.IPv4(127, 0, 0, 1), NewPath
	if to.IP != nil && to.IP.To4() == nil {
		loopback, newPath = net.IPv6loopback, NewPath6
	}
	r := new(Relay)
	if r.front, err = net.ListenUDP("udp", &net.UDPAddr{IP: loopback}); err != nil {
		return nil, fmt.Errorf("relay: %w", err)
	}
	if r.back, err = net.DialUDP("udp", nil, to); err != nil {
		r.front.Close()
		return nil, fmt.Errorf("relay: %w", err)
	}
	_ = r.front.SetReadBuffer(relayBuffer)
	_ = r.back.SetReadBuffer(relayBuffer)

	r.path = newPath(seed, link)
	near, far := r.path.client, r.path.server
	r.pump(r.front, func(p []byte, from net.Addr) {
		r.client.Store(from.(*net.UDPAddr))
		_, _ = near.WriteTo(p, far.addr)
	})
	r.pump(far, func(p []byte, _ net.Addr) { _, _ = r.back.Write(p) })
	r.pump(r.back, func(p []byte, _ net.Addr) { _, _ = far.WriteTo(p, near.addr) })
	r.pump(near, func(p []byte, _ net.Addr) {
		if client := r.client.Load(); client != nil {
			_, _ = r.front.WriteToUDP(p, client)
		}
	})
	return r, nil
}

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
