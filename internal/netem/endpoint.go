package netem

import (
	"math"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// maxUnread bounds the packets of an endpoint that is behind with its reading. It
// is half a second at 1 Gbit/s, so a busy reader never meets it.
const maxUnread = 1 << 16

// never is the time of a deadline that is not set.
const never = time.Duration(math.MaxInt64)

// endpoint is a UDP socket on a path.
type endpoint struct {
	path *Path
	out  *direction
	key  netip.AddrPort
	addr *net.UDPAddr

	closed        atomic.Bool
	writeDeadline atomic.Int64 // a time.Duration

	// Waiting is done on channels, since synctest does not let time pass while a
	// goroutine waits for a mutex.
	turn  chan struct{} // full while a reader waits; the others queue for it
	wake  chan struct{} // tells that reader to look again
	timer *time.Timer   // that reader's

	mu           sync.Mutex
	inbox        inbox
	readDeadline time.Duration
}

func newEndpoint(p *Path, out *direction, addr netip.AddrPort) *endpoint {
	e := &endpoint{
		path: p, out: out, key: addr, addr: net.UDPAddrFromAddrPort(addr),
		turn: make(chan struct{}, 1), wake: make(chan struct{}, 1),
		timer: time.NewTimer(time.Hour), readDeadline: never,
	}
	e.timer.Stop()
	e.writeDeadline.Store(int64(never))
	return e
}

func (e *endpoint) LocalAddr() net.Addr { return e.addr }

func (e *endpoint) WriteTo(p []byte, addr net.Addr) (int, error) {
	if e.closed.Load() {
		return 0, e.error("write", net.ErrClosed)
	}
	if at := time.Duration(e.writeDeadline.Load()); at != never && at <= e.path.now() {
		return 0, e.error("write", os.ErrDeadlineExceeded)
	}
	udp, ok := addr.(*net.UDPAddr)
	if !ok || udp == nil {
		return 0, e.error("write", net.InvalidAddrError("not a UDP address"))
	}
	to := udp.AddrPort()
	e.path.send(e, netip.AddrPortFrom(to.Addr().Unmap(), to.Port()), p)
	return len(p), nil
}

// file puts a packet in the inbox.
func (e *endpoint) file(now, arrival time.Duration, from *net.UDPAddr, payload []byte) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed.Load() || e.inbox.len >= maxUnread && e.inbox.head.arrival <= now {
		return
	}
	if e.inbox.add(arrival, from, payload) {
		e.nudge()
	}
}

func (e *endpoint) nudge() {
	select {
	case e.wake <- struct{}{}:
	default:
	}
}

func (e *endpoint) ReadFrom(p []byte) (int, net.Addr, error) {
	n, from, _, err := e.poll(p)
	if from != nil || err != nil {
		return n, from, err
	}
	e.turn <- struct{}{}
	defer func() { <-e.turn }()
	for {
		n, from, wait, err := e.poll(p)
		switch {
		case from != nil || err != nil:
			return n, from, err
		case wait == never:
			<-e.wake
		default:
			e.timer.Reset(wait)
			select {
			case <-e.timer.C:
			case <-e.wake:
				e.timer.Stop()
			}
		}
	}
}

// poll returns a packet, an error, or how long to wait for either.
func (e *endpoint) poll(p []byte) (n int, from net.Addr, wait time.Duration, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	now, next := e.path.now(), e.readDeadline
	switch head := e.inbox.head; {
	case e.closed.Load():
		return 0, nil, 0, e.error("read", net.ErrClosed)
	case next <= now:
		return 0, nil, 0, e.error("read", os.ErrDeadlineExceeded)
	case head != nil && head.arrival <= now:
		n, from = e.inbox.take(p)
		return n, from, 0, nil
	case head != nil:
		next = min(next, head.arrival)
	case next == never:
		return 0, nil, never, nil
	}
	return 0, nil, next - now, nil
}

func (e *endpoint) Close() error {
	if e.closed.Swap(true) {
		return e.error("close", net.ErrClosed)
	}
	e.path.detach(e)
	e.mu.Lock()
	defer e.mu.Unlock()
	e.inbox = inbox{}
	e.nudge()
	return nil
}

func (e *endpoint) SetDeadline(t time.Time) error {
	if err := e.SetReadDeadline(t); err != nil {
		return err
	}
	return e.SetWriteDeadline(t)
}

func (e *endpoint) SetReadDeadline(t time.Time) error {
	if e.closed.Load() {
		return e.error("set", net.ErrClosed)
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.readDeadline = e.pathTime(t)
	e.nudge()
	return nil
}

func (e *endpoint) SetWriteDeadline(t time.Time) error {
	if e.closed.Load() {
		return e.error("set", net.ErrClosed)
	}
	e.writeDeadline.Store(int64(e.pathTime(t)))
	return nil
}

func (e *endpoint) pathTime(deadline time.Time) time.Duration {
	if deadline.IsZero() {
		return never
	}
	return deadline.Sub(e.path.start)
}

func (e *endpoint) error(op string, err error) error {
	return &net.OpError{Op: op, Net: "udp", Source: e.addr, Err: err}
}
