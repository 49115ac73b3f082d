package datachannel

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/ice"
	"github.com/datachannel/datachannel/internal/udp"
)

// acceptBacklog is how many connections may wait for Accept: as many as may finish
// their handshake at once by default.
const acceptBacklog = defaultMaxHandshakes

var errListenerClosed = fmt.Errorf("listener closed: %w", net.ErrClosed)

// Listener accepts connections on one UDP port: QDC, SCTP, and both by way of
// [Listener.Answer]. Its methods are safe for concurrent use.
type Listener struct {
	settings *settings
	endpoint *endpoint
	quic     *quic.Listener
	gate     gate
	clients  dtlsClients
	answers  answers

	ctx     context.Context // done when the listener is closed or its socket fails
	cancel  context.CancelCauseFunc
	backlog chan channel.Conn
	closed  *once

	mu    sync.Mutex // orders tasks.Add before tasks.Wait
	tasks sync.WaitGroup
}

// Listen listens on addr, a host and port as for net.ListenPacket.
func Listen(addr string, cfg *Config) (*Listener, error) {
	s, err := newSettings(cfg)
	if err != nil {
		return nil, err
	}
	pc, err := net.ListenPacket("udp", addr)
	if err != nil {
		return nil, err
	}
	return listen(pc, true, s)
}

// ListenPacket listens on a socket of the caller's, which must honour read
// deadlines. The listener is its only reader until it and all its connections are
// closed, and never closes it.
//
// Path MTU discovery needs a *net.UDPConn, or a method DontFragment() bool that
// reports true.
func ListenPacket(pc net.PacketConn, cfg *Config) (*Listener, error) {
	if pc == nil {
		return nil, errors.New("listen: a socket is needed")
	}
	s, err := newSettings(cfg)
	if err != nil {
		return nil, err
	}
	return listen(pc, false, s)
}

func listen(pc net.PacketConn, owned bool, s *settings) (*Listener, error) {
	l := &Listener{
		settings: s, gate: gate{limit: s.MaxHandshakes},
		backlog: make(chan channel.Conn, acceptBacklog), closed: newOnce(),
	}
	l.ctx, l.cancel = context.WithCancelCause(context.Background())
	l.endpoint = newEndpoint(pc, owned, s, (*listenerHandler)(l))
	l.answers = answers{
		lite:    ice.NewLite(l.endpoint.socket),
		waiting: map[*ice.LitePeer]*answered{}, connected: map[origin]*answered{},
	}
	err := s.ensureCertificate()
	if err == nil {
		err = l.listenQUIC()
	}
	if err != nil {
		l.cancel(err)
		l.endpoint.release()
		return nil, fmt.Errorf("listen on %v: %w", pc.LocalAddr(), err)
	}
	// Not one of the tasks, for which closing waits.
	context.AfterFunc(l.ctx, func() { _ = l.Close() })
	return l, nil
}

// Accept returns the next connection. Connections run from the end of their
// handshake, so one may have messages waiting, and may even have ended since.
// After Close the error matches [net.ErrClosed].
func (l *Listener) Accept(ctx context.Context) (channel.Conn, error) {
	if l.ctx.Err() != nil {
		return nil, context.Cause(l.ctx)
	}
	select {
	case conn := <-l.backlog:
		return conn, nil
	case <-l.ctx.Done():
		return nil, context.Cause(l.ctx)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Addr returns the address of the listener's socket.
func (l *Listener) Addr() net.Addr { return l.endpoint.socket.LocalAddr() }

// Fingerprint returns that of the listener's first certificate, for clients to put
// in [Config.PeerFingerprints].
func (l *Listener) Fingerprint() string { return Fingerprint(l.settings.Certificates[0]) }

// Close stops listening, and closes the connections that Accept has not returned.
// The others live on, and the socket is freed with the last of them.
func (l *Listener) Close() error {
	l.closed.do(func() {
		l.mu.Lock()
		l.cancel(errListenerClosed)
		l.mu.Unlock()
		_ = l.quic.Close()
		l.tasks.Wait()
		for {
			select {
			case conn := <-l.backlog:
				_ = conn.Close()
			default:
				l.endpoint.release()
				return
			}
		}
	})
	return nil
}

// spawn runs a task for which Close will wait, unless the listener is closed.
func (l *Listener) spawn(task func()) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ctx.Err() != nil {
		return false
	}
	l.tasks.Go(task)
	return true
}

// admits reports whether a new connection by t could be accepted.
func (l *Listener) admits(t channel.Transport) bool {
	return l.settings.has(t) && l.ctx.Err() == nil && len(l.backlog) < cap(l.backlog)
}

// enqueue hands conn to Accept, from within a task. It calls free when conn has
// ended.
func (l *Listener) enqueue(conn channel.Conn, free func()) {
	l.endpoint.hold()
	conn = own(conn, func() {
		free()
		l.endpoint.release()
	})
	select {
	case l.backlog <- conn:
	default:
		l.settings.Logger.Warn("connection closed: too many wait for Accept", "peer", conn.Info().RemoteAddr)
		_ = conn.Close()
	}
}

func (l *Listener) logFailure(t channel.Transport, peer net.Addr, err error) {
	l.settings.Logger.Debug("handshake failed", "transport", t, "peer", peer, "err", handshakeError(err))
}

// listenerHandler keeps the methods of udp.Handler out of the Listener's API.
type listenerHandler Listener

func (h *listenerHandler) HandlePacket(p *udp.Packet) {
	switch udp.Classify(p.Data) {
	case udp.STUN:
		h.answers.lite.HandleSTUN(p)
	case udp.DTLS:
		(*Listener)(h).handleDTLS(p)
	}
}

func (h *listenerHandler) HandleError(err error) {
	h.cancel(fmt.Errorf("%w: its socket failed: %w", errListenerClosed, err))
	h.clients.closeAll(err)
	h.answers.closeAll(err)
}
