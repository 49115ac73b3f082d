package ice

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/pion/stun/v4"

	"github.com/datachannel/datachannel/internal/udp"
)

// handover is how long a replaced agent still receives what was sent its way.
const handover = 2 * time.Second

// ErrFailed means that no pair of candidates worked in time.
var ErrFailed = errors.New("ICE found no path")

// Session is the path to one peer, across ICE restarts.
type Session struct {
	Link *udp.Link

	config  Config
	servers []*stun.URI
	relays  bool

	ctx    context.Context
	cancel context.CancelCauseFunc
	ready  chan struct{}
	agents sync.WaitGroup

	mu     sync.Mutex
	active *Agent // the one whose path Link has
	newest *Agent
}

// NewSession returns a session without an agent.
func NewSession(cfg Config) (*Session, error) {
	s := &Session{Link: udp.NewLink(nil), config: cfg, ready: make(chan struct{})}
	var err error
	if s.servers, s.relays, err = cfg.parseServers(); err != nil {
		return nil, err
	}
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	return s, nil
}

// Wait returns once Link has a path. That is before nomination, since data may use
// any valid pair (RFC 8445 §12.1).
func (s *Session) Wait(ctx context.Context) error {
	select {
	case <-s.ready:
		return nil
	case <-s.ctx.Done():
		return context.Cause(s.ctx)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Close closes the link and every socket.
func (s *Session) Close() {
	s.mu.Lock()
	s.cancel(net.ErrClosed)
	s.mu.Unlock()
	s.Link.Close(net.ErrClosed)
	s.agents.Wait()
}

// propose offers a's path to the link, and reports whether it was taken. A later
// agent takes over only once its pair is nominated, when both ends know of it.
func (s *Session) propose(a *Agent, path *udp.Path, nominated bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case a == s.active:
	case a != s.newest:
		return false
	case s.active == nil:
		defer close(s.ready)
	case nominated:
		s.active.retire()
	default:
		return false
	}
	s.active = a
	s.Link.SetPath(path)
	s.config.Log.Debug("ICE path", "local", path.Local, "remote", path.Remote, "relayed", path.Relay != nil)
	return true
}

// lose stops sending on a's path (RFC 7675 §5.1). The connection is left to its
// idle timeout, until which a restart can save it.
func (s *Session) lose(a *Agent) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if a == s.active {
		s.Link.SetPath(&udp.Path{Local: s.Link.LocalAddr(), Remote: s.Link.RemoteAddr()})
		s.config.Log.Debug("ICE consent expired")
	} else if s.active == nil && a == s.newest {
		s.cancel(ErrFailed)
	}
}
