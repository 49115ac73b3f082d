package datachannel

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/auth"
	"github.com/datachannel/datachannel/internal/ice"
	"github.com/datachannel/datachannel/internal/sdp"
)

const (
	// gatherTimeout is how long a description waits for a STUN or TURN server.
	gatherTimeout = 5 * time.Second
	// maxEarlyCandidates bounds those that overtake the peer's offer.
	maxEarlyCandidates = 64
)

var errPeerClosed = fmt.Errorf("peer closed: %w", net.ErrClosed)

// Peer makes one connection by offer and answer, through NATs if need be. The other
// end is any WebRTC stack, or a Peer or Listener, with which QDC is chosen too.
//
// One side calls Offer and SetAnswer, the other calls Answer, and both call Connect.
// The application carries the descriptions. They hold the fingerprints that
// authenticate each side, so nobody must be able to alter them on the way, unless
// [Config.PeerFingerprints], RootCAs or ClientCAs are set, which then hold as well.
// ClientCAs count only without RootCAs, and a name is checked only with ServerName.
//
// Its methods are safe for concurrent use.
type Peer struct {
	settings *settings
	session  *ice.Session
	ctx      context.Context
	cancel   context.CancelCauseFunc
	closed   *once
	toServer bool // the other end is known to be a server

	connected chan struct{} // closed once conn and err are set
	conn      channel.Conn
	err       error

	mu          sync.Mutex
	local       sdp.Description
	agent       *ice.Agent // the latest
	remote      ice.Credentials
	offering    bool // whether agent waits for an answer
	controlling bool
	terms       *terms
	early       []string
	trickled    int // how many of agent's candidates NextCandidate has returned
}

// Candidate is an ICE candidate. As JSON it is a browser's RTCIceCandidateInit.
type Candidate struct {
	// Candidate begins with "candidate:". Empty, it marks the end of the candidates.
	Candidate string `json:"candidate"`

	// Mid and Index identify the section of the description that it belongs to.
	Mid   string `json:"sdpMid"`
	Index int    `json:"sdpMLineIndex"`
}

// NewPeer returns a Peer. It holds sockets from the first Offer or Answer until it
// is closed, its connection ends, or connecting fails.
func NewPeer(cfg *Config) (*Peer, error) { return newPeer(cfg, false) }

func newPeer(cfg *Config, loopback bool) (*Peer, error) {
	s, err := newSettings(cfg)
	if err != nil {
		return nil, err
	}
	if err := s.ensureCertificate(); err != nil {
		return nil, err
	}
	c := ice.Config{
		Addrs: s.ICE.Addrs, PublicAddrs: s.ICE.PublicAddrs, Loopback: loopback,
		RelayOnly: s.ICE.RelayOnly, MDNS: !s.ICE.DisableMDNS, ListenPacket: s.ICE.ListenPacket,
		Timeout: s.IdleTimeout, Log: s.Logger,
	}
	for _, server := range s.ICE.Servers {
		c.Servers = append(c.Servers, ice.Server(server))
	}
	p := &Peer{settings: s.signalled(), local: s.newDescription(), closed: newOnce(), connected: make(chan struct{})}
	if p.session, err = ice.NewSession(c); err != nil {
		return nil, fmt.Errorf("invalid Config: %w", err)
	}
	p.local.Trickle = true // we take the peer's that way, whatever we do with ours
	p.ctx, p.cancel = context.WithCancelCause(context.Background())
	return p, nil
}

// policy is what the peer must satisfy besides its SDP. Which end is the client is
// a matter of chance here, so either kind of CA serves.
func (p *Peer) policy() auth.Policy {
	s := p.settings
	policy := auth.Policy{Pins: s.pins, Roots: s.RootCAs, Name: s.ServerName, Usage: x509.ExtKeyUsageAny}
	if p.toServer {
		policy.Usage = x509.ExtKeyUsageServerAuth
	} else if policy.Roots == nil {
		policy.Roots = s.ClientCAs
	}
	policy.ByCA = policy.Roots != nil
	return policy
}

// Offer returns an offer for the other side. Unless [ICEConfig.Trickle] is set, it
// first gathers the candidates.
//
// A further call, on either side, restarts ICE, as is needed after a change of
// network. The connection goes on, and moves to the new path once that works.
func (p *Peer) Offer(ctx context.Context) (string, error) {
	p.mu.Lock()
	if err := p.newAgent(); err != nil {
		p.mu.Unlock()
		return "", err
	}
	p.offering = true
	p.local.Version++
	p.local.Setup = sdp.ActPass
	if p.terms == nil && p.settings.has(channel.QDC) {
		p.local.Tokens = p.settings.offeredTokens()
	}
	offer, agent := p.local, p.agent
	p.mu.Unlock()
	return p.complete(ctx, &offer, agent)
}

// SetAnswer takes the answer to the latest Offer, and starts connecting. After an
// [*SDPError] it can be called again.
func (p *Peer) SetAnswer(answer string) error {
	remote, err := parseSDP(answer)
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.ctx.Err() != nil:
		return context.Cause(p.ctx)
	case !p.offering:
		return errors.New("no offer waits for an answer")
	case remote.Setup == sdp.ActPass:
		return &SDPError{"a=setup", `"actpass" belongs in an offer: an answer has active or passive`}
	case remote.Data != p.local.Data || len(remote.Sections) != len(p.local.Sections):
		return &SDPError{"m=", "the sections are not those of the offer"}
	}
	t := p.terms
	if t != nil {
		err = t.checkUnchanged(remote)
	} else if t, err = newTerms(remote, channel.Server, p.policy()); err == nil {
		err = t.takeTransport(p.settings, remote.Tokens)
		p.controlling = true
	}
	if err != nil {
		return err
	}
	return p.start(t, remote)
}

// Answer takes the other side's offer, starts connecting, and returns the answer.
// Unless [ICEConfig.Trickle] is set, it first gathers the candidates. Audio and video
// sections are rejected. An offer of our own that is unanswered is given up.
//
// Give it the peer's further offers too, with which that restarts ICE.
func (p *Peer) Answer(ctx context.Context, offer string) (string, error) {
	remote, err := parseSDP(offer)
	if err != nil {
		return "", err
	}
	answer, agent, err := p.answer(remote)
	if err != nil {
		return "", err
	}
	return p.complete(ctx, &answer, agent)
}

func (p *Peer) answer(offer *sdp.Description) (answer sdp.Description, agent *ice.Agent, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	t := p.terms
	if t != nil {
		err = t.checkUnchanged(offer)
	} else if t, err = newTerms(offer, channel.Client, p.policy()); err == nil { // as RFC 8842 §5.3 recommends
		err = t.chooseTransport(p.settings, offer.Tokens)
		p.controlling = offer.Lite // RFC 8445 §6.1.1
	}
	if err == nil && (p.offering || p.remote != ice.Credentials{Ufrag: offer.Ufrag, Pwd: offer.Pwd}) {
		if err = p.newAgent(); err == nil {
			err = p.start(t, offer)
		}
	}
	if err != nil {
		return answer, nil, err
	}
	t.answerTo(offer, &p.local)
	return p.local, p.agent, nil
}

func (p *Peer) newAgent() error {
	if p.ctx.Err() != nil {
		return context.Cause(p.ctx)
	}
	agent, err := p.session.NewAgent()
	if err != nil {
		return fmt.Errorf("start ICE: %w", err)
	}
	p.agent, p.trickled = agent, 0
	p.local.Ufrag, p.local.Pwd = agent.Local.Ufrag, agent.Local.Pwd
	return nil
}

// start starts the latest agent's checks and, the first time, the connection.
func (p *Peer) start(t *terms, remote *sdp.Description) error {
	p.offering, p.remote = false, ice.Credentials{Ufrag: remote.Ufrag, Pwd: remote.Pwd}
	for _, c := range append(remote.Candidates, p.early...) {
		p.agent.AddCandidate(c)
	}
	p.early = nil
	if err := p.agent.Start(p.remote, p.controlling, remote.Lite); err != nil {
		return fmt.Errorf("start ICE: %w", err)
	}
	if p.terms == nil {
		p.terms, p.local.Tokens = t, t.tokens()
		go p.connect(t)
	}
	return nil
}

// complete adds agent's candidates to d, unless they trickle.
func (p *Peer) complete(ctx context.Context, d *sdp.Description, agent *ice.Agent) (string, error) {
	if p.settings.ICE.Trickle {
		return d.String(), nil
	}
	gathering, cancel := context.WithTimeout(ctx, gatherTimeout)
	defer cancel()
	for {
		c, err := agent.Candidate(gathering, len(d.Candidates))
		switch {
		case err == nil:
			d.Candidates = append(d.Candidates, c)
		case ctx.Err() != nil:
			return "", ctx.Err()
		case p.ctx.Err() != nil:
			return "", context.Cause(p.ctx)
		case len(d.Candidates) == 0:
			return "", errors.New("no ICE candidate: no local address is usable, and no server gave one")
		default:
			d.Complete = true
			return d.String(), nil
		}
	}
}

// NextCandidate returns our next candidate for the latest Offer or Answer, to be sent
// after that, and [io.EOF] when there are no more. It is for [ICEConfig.Trickle].
func (p *Peer) NextCandidate(ctx context.Context) (Candidate, error) {
	for {
		p.mu.Lock()
		agent, i := p.agent, p.trickled
		c := Candidate{Mid: p.local.Sections[p.local.Tagged].Mid, Index: p.local.Tagged}
		p.mu.Unlock()
		if agent == nil {
			return Candidate{}, errors.New("candidates come after Offer or Answer")
		}
		var err error
		if c.Candidate, err = agent.Candidate(ctx, i); p.ctx.Err() != nil {
			return Candidate{}, context.Cause(p.ctx)
		} else if err != nil && !errors.Is(err, io.EOF) {
			return Candidate{}, err
		}

		p.mu.Lock()
		current := p.agent == agent && p.trickled == i // no restart, and no other caller took it
		if current && err == nil {
			p.trickled++
		}
		p.mu.Unlock()
		if current {
			return c, err
		}
	}
}

// AddCandidate takes a candidate that the other side sent apart from its description.
// One that cannot be used, such as for TCP, is ignored.
func (p *Peer) AddCandidate(c Candidate) error {
	text := strings.TrimPrefix(strings.TrimSpace(c.Candidate), "a=")
	if text == "" || text == "end-of-candidates" {
		return nil
	}
	if err := ice.CheckCandidate(text); err != nil {
		return &SDPError{"a=candidate", fmt.Sprintf("%.80q is malformed: %.120q", text, err)}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.ctx.Err() != nil:
		return context.Cause(p.ctx)
	case p.agent != nil:
		p.agent.AddCandidate(text)
	case len(p.early) < maxEarlyCandidates:
		p.early = append(p.early, text)
	}
	return nil
}

// Connect waits for the connection, and returns the same one to every caller. It
// fails with [ErrUnreachable] if ICE finds no path within [Config.IdleTimeout].
// If ctx ends first, connecting goes on until Close.
func (p *Peer) Connect(ctx context.Context) (channel.Conn, error) {
	select {
	case <-p.connected:
		return p.conn, p.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Close frees the Peer, and closes its connection if it has one. Closing the
// connection frees the Peer too.
func (p *Peer) Close() error {
	p.closed.do(func() {
		p.mu.Lock()
		p.cancel(errPeerClosed)
		if p.terms == nil {
			p.err = errPeerClosed
			close(p.connected)
		}
		p.mu.Unlock()
		if <-p.connected; p.conn != nil {
			_ = p.conn.Close()
		}
		p.session.Close()
	})
	return nil
}
