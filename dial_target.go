package datachannel

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/auth"
	"github.com/datachannel/datachannel/internal/dtls"
	"github.com/datachannel/datachannel/internal/udp"
)

// target is one address of a server, and the socket that reaches it.
type target struct {
	*settings
	peer auth.Policy
	addr net.Addr
	pc   net.PacketConn // the caller's, or nil

	endpoint *endpoint
	openErr  error
	route    udp.Route
	link     atomic.Pointer[udp.Link] // set once DTLS has started
}

// open makes the socket, for the first attempt that needs it.
func (t *target) open() {
	if t.endpoint != nil || t.openErr != nil {
		return
	}
	pc := t.pc
	if pc == nil {
		// A connected socket is told when nothing listens at the address.
		c, err := net.DialUDP("udp", nil, t.addr.(*net.UDPAddr))
		if err != nil {
			t.openErr = fmt.Errorf("%w: %w", ErrUnreachable, rootCause(err))
			return
		}
		pc = c
	}
	t.route = udp.RouteTo(t.addr)
	t.endpoint = newEndpoint(pc, t.pc == nil, t.settings, t)
	t.openErr = t.endpoint.start()
}

func (t *target) release() {
	if t.endpoint != nil {
		t.endpoint.release()
	}
}

func (t *target) HandlePacket(p *udp.Packet) {
	if link := t.link.Load(); link != nil && p.From.Key == t.route.Key && udp.Classify(p.Data) == udp.DTLS {
		link.Deliver(p.Data)
	}
}

func (t *target) HandleError(err error) {
	if link := t.link.Load(); link != nil {
		link.Close(err)
	}
}

// rootCause strips the name of the system call, which depends on chance.
func rootCause(err error) error {
	for inner := err; inner != nil; inner = errors.Unwrap(inner) {
		err = inner
	}
	return err
}

// dial connects by one transport. It goes past the point of no return only if
// claim allows it.
func (t *target) dial(ctx context.Context, transport channel.Transport, claim func() bool) (conn channel.Conn, err error) {
	if t.openErr != nil {
		return nil, t.openErr
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	reachable := t.endpoint.socket.Reachable()
	defer context.AfterFunc(reachable, func() {
		cancel(fmt.Errorf("%w: %w", ErrUnreachable, rootCause(context.Cause(reachable))))
	})()

	if transport == channel.QDC {
		conn, err = t.dialQDC(ctx, claim)
	} else {
		conn, err = t.dialSCTP(ctx, claim)
	}
	if err != nil {
		return nil, handshakeError(err)
	}
	t.endpoint.hold()
	return own(conn, t.endpoint.release), nil
}

func (t *target) dialSCTP(ctx context.Context, claim func() bool) (channel.Conn, error) {
	link := udp.NewLink(t.endpoint.socket.Path(t.route))
	t.link.Store(link)
	conn, err := dtls.Handshake(ctx, link, t.dtlsConfig(channel.Client, t.peer))
	if err != nil {
		if ctx.Err() != nil {
			t.endpoint.socket.Write(dtls.Cancellation(), t.route)
		}
		return nil, err
	}
	if !claim() {
		_ = conn.Close()
		return nil, errLostRace
	}
	return t.startSCTP(ctx, conn, channel.Client, sctpTerms{})
}

func (t *target) dialQDC(ctx context.Context, claim func() bool) (channel.Conn, error) {
	tlsConfig := t.tlsConfig(channel.Client, t.peer, t.offeredTokens())
	verify, certificate := tlsConfig.VerifyConnection, tlsConfig.GetClientCertificate
	tlsConfig.VerifyConnection = func(state tls.ConnectionState) error {
		err := verify(state)
		if err == nil && !claim() {
			err = errLostRace
		}
		return err
	}
	var asked atomic.Bool
	tlsConfig.GetClientCertificate = func(info *tls.CertificateRequestInfo) (*tls.Certificate, error) {
		asked.Store(true)
		return certificate(info)
	}
	quicConfig, admitted := t.quicConfig(), make(admission, 1)
	quicConfig.TokenStore = admitted

	qc, err := t.endpoint.quic.Dial(ctx, t.addr, tlsConfig, quicConfig)
	if err != nil {
		return nil, err
	}
	conn, err := t.startQDC(qc, channel.Client)
	if err == nil && asked.Load() {
		if err = admitted.wait(ctx, qc); err != nil {
			_ = conn.Close()
		}
	}
	return conn, err
}

// admission tells a client that the server has accepted its certificate. In TLS
// 1.3 the client's handshake is over before the server has even seen it. quic-go
// does not report HANDSHAKE_DONE, but it does the NEW_TOKEN that comes with it.
type admission chan struct{}

func (admission) Pop(string) *quic.ClientToken { return nil }

func (a admission) Put(string, *quic.ClientToken) {
	select {
	case a <- struct{}{}:
	default:
	}
}

// wait returns the server's rejection. A server need not send a token, so silence
// for long enough to repair a loss or two counts as consent.
func (a admission) wait(ctx context.Context, qc *quic.Conn) error {
	patience := time.NewTimer(8*qc.ConnectionStats().SmoothedRTT + headStart)
	defer patience.Stop()
	select {
	case <-a:
	case <-patience.C:
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-qc.Context().Done():
		if err, ok := errors.AsType[*quic.TransportError](context.Cause(qc.Context())); ok {
			return err
		}
	}
	return nil
}
