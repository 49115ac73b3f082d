package sctp

import (
	"errors"
	"net"
	"net/netip"
	"sync"

	"github.com/datachannel/datachannel/sctp/internal/assoc"
)

const (
	// The first path MTUs of RFC 8831 §5.
	baseMTU4, baseMTU6 = 1200, 1280

	// What is assumed of a connection that does not tell: IP, UDP, a DTLS record
	// with a CBC suite at its largest, and TURN's channel header.
	overhead4 = 20 + 8 + 13 + 64 + 4
	overhead6 = overhead4 + 20

	// maxOverhead leaves room for data in the smallest packet.
	maxOverhead = 256
)

// The optional methods of a connection; see [NewConn].
type (
	corker interface {
		Cork()
		Uncork() error
	}
	bufferer interface{ Buffered() int }
	pather   interface {
		Path() (overhead int, dontFragment bool, generation uint64)
	}
)

// socket is the datagram connection, with stand-ins for the methods it lacks.
type socket struct {
	net.Conn
	corker   corker
	bufferer bufferer
	pather   pather
	close    func()

	maxMTU     int
	known      assoc.Path
	generation uint64
}

func newSocket(conn net.Conn, maxMTU int) *socket {
	s := &socket{Conn: conn, maxMTU: maxMTU}
	s.corker, _ = conn.(corker)
	s.bufferer, _ = conn.(bufferer)
	s.pather, _ = conn.(pather)
	s.close = sync.OnceFunc(func() { _ = conn.Close() }) // nothing is left to be done about an error
	return s
}

func (s *socket) buffered() bool { return s.bufferer != nil && s.bufferer.Buffered() > 0 }

// path describes the path, and reports whether that is news.
func (s *socket) path() (assoc.Path, bool) {
	p := assoc.Path{MaxMTU: s.maxMTU, BaseMTU: baseMTU4}
	var generation uint64
	if s.pather != nil {
		p.Overhead, p.Probe, generation = s.pather.Path()
	}
	if s.known.MaxMTU != 0 && generation == s.generation {
		return s.known, false
	}
	v4, v6 := family(s.RemoteAddr())
	if v6 {
		p.BaseMTU = baseMTU6
	}
	if p.Overhead <= 0 {
		if p.Overhead = overhead6; v4 {
			p.Overhead = overhead4
		}
	}
	p.Overhead = min(p.Overhead, maxOverhead)
	s.known, s.generation = p, generation
	return p, true
}

// family tells the IP version of an address, if it has one.
func family(addr net.Addr) (v4, v6 bool) {
	if addr == nil {
		return false, false
	}
	parsed, err := netip.ParseAddrPort(addr.String())
	ip := parsed.Addr().Unmap()
	return err == nil && ip.Is4(), err == nil && ip.Is6()
}

// writeAll sends packets. One that fails is lost like any other. If the reason is
// that the connection is closed, Read says so, after the packets that it still has.
func (s *socket) writeAll(packets [][]byte) {
	corked := s.corker != nil && len(packets) > 1
	if corked {
		s.corker.Cork()
	}
	for _, p := range packets {
		_, _ = s.Write(p)
	}
	if corked {
		_ = s.corker.Uncork()
	}
}

// transient reports whether reading can go on after err.
func transient(err error) bool {
	var e interface {
		Temporary() bool
		Timeout() bool
	}
	return errors.As(err, &e) && e.Temporary() && !e.Timeout() && !errors.Is(err, net.ErrClosed)
}
