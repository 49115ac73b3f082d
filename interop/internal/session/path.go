package session

import (
	"fmt"
	"hash/crc64"
	"net"
	"sync"
	"time"

	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/interop/internal/contract"
)

// The names of the transports.
const (
	overQUIC = "QUIC"
	overDTLS = "DTLS"
)

// Path is the emulated network of a cell. It watches the packets too, as evidence that
// no endpoint can make up.
type Path struct {
	relay *netem.Relay

	mu         sync.Mutex
	quic, dtls int  // packets that can carry messages
	dropFrom   int  // the size from which packets are dropped, or zero
	opened     bool // whether the client has sent anything
	capture    []byte
}

func (s *Session) openPath() {
	if s.Failed() {
		return
	}
	// A cell meets the same random path on every run.
	seed := crc64.Checksum([]byte(s.Pair.Name()+s.Case), crc64.MakeTable(crc64.ISO))
	var front, back net.IP = s.Host.AsSlice(), s.Host.AsSlice()
	if s.Pair.Echo != "" {
		back = nil
	}
	relay, err := netem.NewRelayAt(seed, netem.Link{}, front, back)
	if err != nil {
		s.Failf("%v", err)
		return
	}
	s.Path = &Path{relay: relay}
	if s.Capture {
		s.Path.capture = captureHeader()
	}
	s.Path.set(netem.Link{})
}

// Impair changes the path, both ways.
func (s *Session) Impair(link netem.Link) {
	if !s.Failed() {
		s.logf("path: delay %v, rate %d bit/s, loss %g, reordering %g, duplication %g", link.Delay, link.Rate, link.Loss, link.Reorder, link.Duplicate)
		s.Path.set(link)
	}
}

// DropLarge makes the path drop every packet of at least size bytes, or none for zero.
func (s *Session) DropLarge(size int) {
	if s.Failed() {
		return
	}
	if size > 0 {
		s.logf("path: drops packets of %d B or more", size)
	} else {
		s.logf("path: passes packets of every size")
	}
	s.Path.mu.Lock()
	defer s.Path.mu.Unlock()
	s.Path.dropFrom = size
}

// Counters counts the packets that have gone from side toward its peer.
func (s *Session) Counters(side *Side) netem.Counters {
	switch {
	case s.Path == nil:
		return netem.Counters{}
	case side == s.Client:
		return s.Path.relay.Path().Stats().Up
	default:
		return s.Path.relay.Path().Stats().Down
	}
}

func (p *Path) set(link netem.Link) {
	link.Drop = func(packet []byte) bool { return p.watch(packet, true) }
	p.relay.Path().SetUp(link)
	link.Drop = func(packet []byte) bool { return p.watch(packet, false) }
	p.relay.Path().SetDown(link)
}

func (p *Path) watch(packet []byte, fromClient bool) (drop bool) {
	const dtlsApplicationData = 23
	p.mu.Lock()
	defer p.mu.Unlock()
	switch { // RFC 9443
	case len(packet) == 0:
	case packet[0] == dtlsApplicationData || packet[0]&0xe0 == 0x20: // DTLS 1.2 or 1.3
		p.dtls++
	case packet[0]&0xc0 == 0x40: // a short header
		p.quic++
	}
	if p.capture != nil {
		p.capture = appendPacket(p.capture, time.Now(), packet, fromClient)
	}
	// Like a NAT, the path opens with the client's first packet. libdatachannel can fail if a
	// handshake reaches it while it is still taking in the answer.
	p.opened = p.opened || fromClient
	return !p.opened || p.dropFrom > 0 && len(packet) >= p.dropFrom
}

// transport names what carried most of the traffic, if there was any.
func (p *Path) transport() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.quic > p.dtls:
		return overQUIC
	case p.dtls > 0:
		return overDTLS
	default:
		return ""
	}
}

func (p *Path) String() string {
	describe := func(c netem.Counters) string {
		return fmt.Sprintf("%d packets, %d dropped, %d reordered", c.Packets, c.Packets-c.Passed, c.Reordered)
	}
	stats := p.relay.Path().Stats()
	return fmt.Sprintf("from the client %s; to it %s", describe(stats.Up), describe(stats.Down))
}

// checkPath fails a cell whose messages went around the path, or by another transport.
func (s *Session) checkPath() {
	if s.Path == nil || s.Failed() {
		return
	}
	got, protocol := s.Path.transport(), s.Pair.Protocol()
	if got == "" {
		s.Failf("no data crossed the path")
	} else if protocol != contract.Auto && (got == overDTLS) != (protocol == contract.SCTP) {
		s.Failf("the path carried %s, which is not %s", got, protocol)
	}
}
