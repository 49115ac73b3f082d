package ice

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	pion "github.com/pion/ice/v4"
	"github.com/pion/transport/v5/stdnet"

	"github.com/datachannel/datachannel/internal/udp"
)

const (
	// maxCandidates bounds the peer's, and so the checks that it can make us send
	// (RFC 8445 §6.1.2.5).
	maxCandidates = 64
	// relayOverhead is IPv6, UDP and a Send indication, the most that TURN can add.
	relayOverhead = 48 + 56
	// relayPoll is how often to look for a valid relayed pair, of which nothing tells.
	relayPoll = 20 * time.Millisecond
)

// Agent is one generation of candidates and credentials.
type Agent struct {
	Local Credentials

	session *Session
	pion    *pion.Agent
	ctx     context.Context
	cancel  context.CancelFunc
	events  chan struct{}
	conn    atomic.Pointer[pion.Conn]
	state   atomic.Int64 // a pion.ConnectionState
	retired atomic.Bool
	probed  atomic.Pointer[choice]

	mu         sync.Mutex
	candidates []string
	complete   bool
	gathered   chan struct{} // closed and replaced at each change
	remotes    int
}

// choice is the pair that pion would send on. It has no socket if it is relayed.
type choice struct {
	socket *udp.Socket
	route  udp.Route
}

// NewAgent starts gathering. It ends any earlier agent that has no path yet.
func (s *Session) NewAgent() (*Agent, error) {
	a := &Agent{Local: newCredentials(), session: s, events: make(chan struct{}, 1), gathered: make(chan struct{})}
	var err error
	if a.pion, err = pion.NewAgentWithOptions(s.options(&network{new(stdnet.Net), a}, a.Local)...); err != nil {
		return nil, err
	}
	err = errors.Join(
		a.pion.OnCandidate(a.addLocal),
		a.pion.OnSelectedCandidatePairChange(func(_, _ pion.Candidate) { a.wake() }),
		a.pion.OnConnectionStateChange(func(state pion.ConnectionState) {
			a.state.Store(int64(state))
			a.wake()
		}),
		a.pion.GatherCandidates(),
	)
	if err == nil {
		err = s.adopt(a)
	}
	if err != nil {
		_ = a.pion.GracefulClose()
		return nil, err
	}
	return a, nil
}

func (s *Session) adopt(a *Agent) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return context.Cause(s.ctx)
	}
	if s.newest != s.active {
		s.newest.cancel()
	}
	s.newest = a
	a.ctx, a.cancel = context.WithCancel(s.ctx)
	s.agents.Go(a.run)
	return nil
}

func (a *Agent) addLocal(c pion.Candidate) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if c != nil {
		a.candidates = append(a.candidates, "candidate:"+c.Marshal())
	} else {
		a.complete = true
		if a.session.relays && !slices.ContainsFunc(a.candidates, func(c string) bool { return strings.Contains(c, " typ relay") }) {
			a.session.config.Log.Warn("no TURN server gave a relay: check their addresses and passwords")
		}
	}
	close(a.gathered)
	a.gathered = make(chan struct{})
}

// Candidate waits for our candidate number i, and returns io.EOF if there is to be
// none.
func (a *Agent) Candidate(ctx context.Context, i int) (string, error) {
	for {
		a.mu.Lock()
		candidates, complete, gathered := a.candidates, a.complete, a.gathered
		a.mu.Unlock()
		if i < len(candidates) {
			return candidates[i], nil
		} else if complete {
			return "", io.EOF
		}
		select {
		case <-gathered:
		case <-a.ctx.Done():
			return "", io.EOF
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
}

// CheckCandidate reports whether a candidate of the peer is well formed.
func CheckCandidate(text string) error {
	_, err := pion.UnmarshalCandidate(text)
	return err
}

// AddCandidate adds one of the peer's. It ignores one that we cannot use.
func (a *Agent) AddCandidate(text string) {
	c, err := pion.UnmarshalCandidate(text)
	if err != nil || !c.NetworkType().IsUDP() || c.TCPType() != pion.TCPTypeUnspecified || c.Component() != 1 || c.Port() == 0 {
		return
	}
	if ip := net.ParseIP(c.Address()); ip.IsMulticast() || ip.IsUnspecified() || ip.Equal(net.IPv4bcast) {
		return
	}
	a.mu.Lock()
	a.remotes++
	full := a.remotes > maxCandidates
	a.mu.Unlock()
	if !full {
		_ = a.pion.AddRemoteCandidate(c)
	}
}

// Start starts the checks.
func (a *Agent) Start(remote Credentials, controlling, remoteLite bool) error {
	if err := a.pion.SetRemoteICELite(remoteLite); err != nil {
		return err
	}
	start := a.pion.StartAccept
	if controlling {
		start = a.pion.StartDial
	}
	conn, err := start(remote.Ufrag, remote.Pwd)
	a.conn.Store(conn)
	a.wake()
	return err
}

func (a *Agent) wake() {
	select {
	case a.events <- struct{}{}:
	default:
	}
}

func (a *Agent) retire() {
	a.retired.Store(true)
	a.wake()
}

// run keeps the link on the agent's best pair, and closes the agent in the end.
func (a *Agent) run() {
	var relaying sync.WaitGroup
	defer relaying.Wait()
	defer func() { _ = a.pion.GracefulClose() }()
	defer a.cancel()

	var (
		current choice
		taken   bool // whether the link has current
		settled bool // and it is the nominated pair
		started bool
		timer   <-chan time.Time
	)
	for !a.retired.Load() {
		select {
		case <-a.ctx.Done():
			return
		case <-a.events:
		case <-timer:
		}
		timer = nil
		conn := a.conn.Load()
		if conn == nil {
			continue
		}
		if a.session.relays && !started {
			relaying.Go(func() { a.readRelayed(conn) })
		}
		started = true
		if state := pion.ConnectionState(a.state.Load()); state == pion.ConnectionStateDisconnected || state == pion.ConnectionStateFailed {
			a.session.lose(a)
			if state == pion.ConnectionStateFailed {
				return
			}
			taken = false
			continue
		}

		nominated := conn.RemoteAddr() != nil
		next, valid := a.choose(conn)
		if valid && (!taken || next.socket != current.socket || !next.route.Equal(current.route) || next.socket == nil && nominated && !settled) {
			current, taken = next, a.session.propose(a, next.path(conn), nominated)
		}
		settled = taken && nominated
		if !valid && a.session.relays {
			timer = time.After(relayPoll)
		}
	}
	select {
	case <-a.ctx.Done():
	case <-time.After(handover):
	}
}

// choose finds the pair that pion would send on. pion tells that only of a
// nominated pair, and never which socket is meant, so we write an empty packet and
// see where it comes out. A candidateSocket does not send it.
func (a *Agent) choose(conn *pion.Conn) (c choice, valid bool) {
	if local, remote := conn.LocalAddr(), conn.RemoteAddr(); local != nil && remote != nil {
		if pair, _ := a.pion.GetSelectedCandidatePair(); pair != nil && pair.Local.Type() == pion.CandidateTypeRelay {
			return choice{route: udp.RouteTo(remote)}, true
		}
	}
	a.probed.Store(nil)
	if _, err := conn.Write(nil); err != nil {
		return choice{}, false
	}
	if probed := a.probed.Load(); probed != nil {
		c = *probed
	}
	return c, true
}

func (c choice) path(conn *pion.Conn) *udp.Path {
	if c.socket != nil {
		return c.socket.Path(c.route)
	}
	path := &udp.Path{
		Local: conn.LocalAddr(), Remote: conn.RemoteAddr(), Overhead: relayOverhead,
		Relay: func(packet []byte) { _, _ = conn.Write(packet) },
	}
	if path.Local == nil || path.Remote == nil { // not nominated yet
		path.Local, path.Remote = &net.UDPAddr{IP: net.IPv4zero}, &net.UDPAddr{IP: net.IPv4zero}
	}
	return path
}

// readRelayed takes the data that comes through TURN, which passes no socket of ours.
func (a *Agent) readRelayed(conn *pion.Conn) {
	buf := make([]byte, 2<<10)
	for {
		n, err := conn.Read(buf)
		if err == nil {
			a.session.Link.Deliver(buf[:n])
		} else if !errors.Is(err, io.ErrShortBuffer) {
			return
		}
	}
}
