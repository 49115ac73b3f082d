package datachannel

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/auth"
	"github.com/datachannel/datachannel/internal/ice"
	"github.com/datachannel/datachannel/internal/sdp"
)

var errBusy = fmt.Errorf("%w: too many connections wait", ErrRefused)

// answered is a peer that a listener has answered.
type answered struct {
	*terms
	ice    *ice.LitePeer
	origin origin
	local  sdp.Description // guarded by answers.mu

	// quic passes the peer's QUIC connection to its task, until gone is closed.
	quic chan *quic.Conn
	gone chan struct{}
}

// origin recognises a peer's further offers (RFC 8829 §5.2.2).
type origin struct {
	sessionID   string
	fingerprint auth.Fingerprint
}

// answers holds the peers of a listener's ICE.
type answers struct {
	lite *ice.Lite

	mu        sync.Mutex
	waiting   map[*ice.LitePeer]*answered
	connected map[origin]*answered
}

// Answer answers a WebRTC offer as an ICE-lite agent on the listener's port. The
// connection comes out of Accept, unless the peer fails to show up within
// [Config.IdleTimeout]. It must present the certificate that its offer names, and
// meet the listener's demands on clients as well.
//
// The offer's candidates are never used, so the peer need not gather or trickle any.
// A further offer from a connected peer restarts ICE.
//
// Errors are an [*SDPError], an [*AuthError], or match [ErrRefused] or [net.ErrClosed].
func (l *Listener) Answer(offer string) (string, error) {
	remote, err := parseSDP(offer)
	if err != nil {
		return "", err
	}
	if remote.Lite {
		return "", &SDPError{"a=ice-lite", "a listener is ICE-lite itself, so its peer must be a full agent"}
	}
	candidates, err := l.candidates()
	if err != nil {
		return "", err
	}

	l.answers.mu.Lock()
	defer l.answers.mu.Unlock()
	a := l.answers.connected[origin{remote.SessionID, remote.Fingerprints[0]}]
	if a != nil {
		err = a.checkUnchanged(remote)
	} else {
		a, err = l.admitOffer(remote)
	}
	if err != nil {
		return "", err
	}
	credentials := a.ice.Credentials(remote.Ufrag)
	a.answerTo(remote, &a.local)
	answer := a.local
	a.local.Sections = nil // the peer's text is not worth keeping
	answer.Ufrag, answer.Pwd = credentials.Ufrag, credentials.Pwd
	answer.Lite, answer.Candidates, answer.Complete = true, candidates, true
	return answer.String(), nil
}

func (l *Listener) candidates() ([]string, error) {
	bound, ok := l.Addr().(*net.UDPAddr)
	if !ok {
		return nil, fmt.Errorf("ICE needs a UDP address, not %v: %w", l.Addr(), errors.ErrUnsupported)
	}
	cfg, ip := &l.settings.ICE, bound.AddrPort().Addr().Unmap()
	var addrs []netip.Addr
	switch {
	case len(cfg.PublicAddrs) > 0:
		addrs = cfg.PublicAddrs
	case !ip.IsUnspecified():
		addrs = []netip.Addr{ip}
	case len(cfg.Addrs) > 0:
		addrs = cfg.Addrs
	default:
		addrs = slices.DeleteFunc(ice.HostAddrs(), func(a netip.Addr) bool { return ip.Is4() && !a.Is4() })
	}
	return ice.HostCandidates(addrs, uint16(bound.Port)), nil
}

// admitOffer starts waiting for a new peer. The caller holds answers.mu.
func (l *Listener) admitOffer(offer *sdp.Description) (*answered, error) {
	s := l.settings
	role := channel.Server
	if offer.Legacy {
		// aiortc, which offers in this form, takes the odd channel IDs whatever its DTLS
		// role. Ours would collide with them.
		role = channel.Client
	}
	t, err := newTerms(offer, role, s.clientPolicy())
	if err != nil {
		return nil, err
	}
	tokens := offer.Tokens
	if t.role == channel.Client {
		tokens = nil // a listener's QUIC is only ever a server
	}
	if err := t.chooseTransport(s, tokens); err != nil {
		return nil, err
	}
	if len(l.answers.waiting) >= s.MaxHandshakes || len(l.backlog) == cap(l.backlog) {
		return nil, errBusy
	}
	a := &answered{
		terms: t, ice: l.answers.lite.NewPeer(), local: s.newDescription(),
		origin: origin{strings.Clone(offer.SessionID), offer.Fingerprints[0]},
		quic:   make(chan *quic.Conn), gone: make(chan struct{}),
	}
	if !l.spawn(func() { l.await(a) }) {
		return nil, context.Cause(l.ctx)
	}
	l.answers.waiting[a.ice] = a
	return a, nil
}

// await hands an answered peer's connection to Accept, or forgets the peer.
func (l *Listener) await(a *answered) {
	conn, err := l.connectAnswered(a)
	close(a.gone)
	l.answers.mu.Lock()
	delete(l.answers.waiting, a.ice)
	if err == nil {
		l.answers.connected[a.origin] = a
	}
	l.answers.mu.Unlock()
	if err != nil {
		a.ice.Close()
		l.logFailure(a.transport(), a.ice.Link.RemoteAddr(), err)
		return
	}
	l.enqueue(iceConn{conn, a.ice.Link}, func() {
		a.ice.Close()
		l.answers.mu.Lock()
		defer l.answers.mu.Unlock()
		if l.answers.connected[a.origin] == a {
			delete(l.answers.connected, a.origin)
		}
	})
}

func (l *Listener) connectAnswered(a *answered) (channel.Conn, error) {
	expiry := time.NewTimer(l.settings.IdleTimeout)
	defer expiry.Stop()
	select {
	case <-a.ice.Ready:
	case <-expiry.C:
		return nil, fmt.Errorf("%w: the answer was not used", ErrUnreachable)
	case <-l.ctx.Done():
		return nil, context.Cause(l.ctx)
	}
	ctx, cancel := l.settings.handshakeContext(l.ctx)
	defer cancel()
	if a.transport() == channel.SCTP {
		return l.settings.signalled().sctpOverICE(ctx, a.ice.Link, a.terms, true)
	}
	select {
	case qc := <-a.quic:
		return l.settings.startQDC(qc, channel.Server)
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// expectsQUIC returns the answered peer whose QUIC handshake is due from addr, if any.
func (t *answers) expectsQUIC(addr net.Addr) *answered {
	peer := t.lite.PeerAt(addr)
	t.mu.Lock()
	defer t.mu.Unlock()
	if a := t.waiting[peer]; a != nil && a.transport() == channel.QDC {
		return a
	}
	return nil
}

func (t *answers) closeAll(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, a := range t.connected {
		a.ice.Link.Close(err)
	}
}
