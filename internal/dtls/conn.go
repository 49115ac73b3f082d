package dtls

import (
	"crypto/x509"
	"errors"
	"io"
	"net"
	"time"

	pion "github.com/pion/dtls/v3"
)

// Conn is a DTLS connection, with the optional methods that package sctp uses.
type Conn struct {
	ALPN             string
	PeerCertificates []*x509.Certificate

	pion     *pion.Conn
	carrier  carrier
	overhead int
}

// Read returns the next record's data, and io.EOF once the peer has closed.
func (c *Conn) Read(b []byte) (int, error) {
	for {
		n, err := c.pion.Read(b)
		if err == nil {
			if c.carrier.inPion.Add(-1) < 0 {
				c.carrier.inPion.Store(0)
			}
			if !c.carrier.confirmed.Load() {
				c.carrier.confirmed.Store(true)
			}
			return n, nil
		}
		if errors.Is(err, io.EOF) {
			// Pion gives EOF for a failed socket too, which is no doing of the peer.
			if cause := c.carrier.link.Err(); cause != nil && cause != net.ErrClosed { //nolint:errorlint // ours is not wrapped
				return 0, cause
			}
			return 0, io.EOF
		}
		if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
			return 0, err
		}
		// A warning alert, or a record that was malformed or too large for b.
		c.carrier.inPion.Store(0)
	}
}

// Write sends b as one record.
func (c *Conn) Write(b []byte) (int, error) { return c.pion.Write(b) }

// Cork holds records back, so that they can go out in one system call.
func (c *Conn) Cork() { c.carrier.link.Cork() }

// Uncork sends what was written since Cork.
func (c *Conn) Uncork() error {
	c.carrier.link.Uncork()
	return nil
}

// Buffered returns how many records can be read without waiting, if all of them
// prove genuine.
func (c *Conn) Buffered() int { return c.carrier.link.Len() + max(0, int(c.carrier.inPion.Load())) }

// Path returns the bytes that DTLS and the layers below add to a packet, whether
// the path never fragments, and a number that changes with the path.
func (c *Conn) Path() (overhead int, dontFragment bool, generation uint64) {
	overhead, dontFragment, generation = c.carrier.link.Path()
	return overhead + c.overhead, dontFragment, generation
}

// Close tells the peer and closes the link.
func (c *Conn) Close() error { return c.pion.Close() }

// LocalAddr returns our end of the current path.
func (c *Conn) LocalAddr() net.Addr { return c.carrier.link.LocalAddr() }

// RemoteAddr returns the peer's end of the current path.
func (c *Conn) RemoteAddr() net.Addr { return c.carrier.link.RemoteAddr() }

// SetDeadline sets both deadlines.
func (c *Conn) SetDeadline(t time.Time) error { return c.pion.SetDeadline(t) }

// SetReadDeadline bounds the waiting of Read.
func (c *Conn) SetReadDeadline(t time.Time) error { return c.pion.SetReadDeadline(t) }

// SetWriteDeadline makes Write fail after t.
func (c *Conn) SetWriteDeadline(t time.Time) error { return c.pion.SetWriteDeadline(t) }
