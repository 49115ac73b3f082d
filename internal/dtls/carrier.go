package dtls

import (
	"net"
	"sync/atomic"
	"time"

	"github.com/datachannel/datachannel/internal/udp"
)

// clearBudget bounds the handshake bytes taken from a peer, of which pion would
// keep 2 MB. It allows a long chain to be retransmitted ten times.
const clearBudget = 128 << 10

// carrier is the link as the net.PacketConn that pion wants.
type carrier struct {
	link *udp.Link
	peer net.Addr

	spent int // of clearBudget
	// confirmed is set once the peer has shown that its handshake is over.
	confirmed atomic.Bool
	// inPion counts application records that pion has taken and not yet returned.
	inPion atomic.Int32
	alert  atomic.Pointer[AlertError]
}

func (c *carrier) ReadFrom(b []byte) (int, net.Addr, error) {
	for {
		n, err := c.link.Read(b)
		if err != nil {
			if c.link.Err() != nil {
				err = net.ErrClosed // pion would try again after any other
			}
			return 0, nil, err
		}
		if c.admit(b[:n]) {
			return n, c.peer, nil
		}
	}
}

// admit reports whether pion should see a packet.
func (c *carrier) admit(packet []byte) bool {
	confirmed, data := c.confirmed.Load(), int32(0)
	for rest := packet; len(rest) > 0; {
		var r record
		r, rest = nextRecord(rest)
		switch {
		case r == nil, r.epoch() > 1:
			return false
		case r.epoch() == 0:
			if c.spent += len(r); confirmed || c.spent > clearBudget {
				c.spent = min(c.spent, clearBudget)
				return false
			}
			c.noteAlert(r, true)
		case r.kind() == typeChangeCipherSpec:
			// Pion does not authenticate this type, yet a malformed one is fatal.
			return false
		case r.kind() == typeApplicationData:
			data++
		}
	}
	c.inPion.Add(data)
	return len(packet) > 0
}

func (c *carrier) noteAlert(r record, remote bool) {
	if code, ok := r.fatalAlert(); ok {
		c.alert.CompareAndSwap(nil, &AlertError{Code: code, Remote: remote})
	}
}

func (c *carrier) WriteTo(b []byte, _ net.Addr) (int, error) {
	if r, _ := nextRecord(b); r != nil {
		c.noteAlert(r, false)
	}
	c.link.Write(b)
	return len(b), nil
}

func (c *carrier) Close() error {
	c.link.Uncork()
	c.link.Close(net.ErrClosed)
	return nil
}

func (c *carrier) LocalAddr() net.Addr               { return c.link.LocalAddr() }
func (c *carrier) SetDeadline(t time.Time) error     { return c.link.SetReadDeadline(t) }
func (c *carrier) SetReadDeadline(t time.Time) error { return c.link.SetReadDeadline(t) }
func (c *carrier) SetWriteDeadline(time.Time) error  { return nil }
