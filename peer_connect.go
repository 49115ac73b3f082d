package datachannel

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/dtls"
	"github.com/datachannel/datachannel/internal/ice"
	"github.com/datachannel/datachannel/internal/udp"
)

// connect makes the connection once ICE has a path.
func (p *Peer) connect(t *terms) {
	defer close(p.connected)
	link := p.session.Link
	var transport *quic.Transport
	free := func() {
		p.cancel(errPeerClosed)
		if transport != nil {
			_ = transport.Close()
		}
		p.session.Close()
	}

	var conn channel.Conn
	err := p.session.Wait(p.ctx)
	if errors.Is(err, ice.ErrFailed) {
		err = fmt.Errorf("%w: %w", ErrUnreachable, err)
	} else if err == nil {
		ctx, cancel := p.settings.handshakeContext(p.ctx)
		defer cancel()
		if t.transport() == channel.SCTP {
			conn, err = p.settings.sctpOverICE(ctx, link, t, false)
		} else {
			pc, addr := link.ForQUIC()
			transport = &quic.Transport{Conn: pc}
			conn, err = p.settings.qdcOverICE(ctx, transport, addr, t)
			link.Trust()
		}
	}
	if err != nil {
		p.err = handshakeError(err)
		p.cancel(p.err)
		free()
		return
	}
	p.conn = own(iceConn{conn, link}, free)
}

// sctpOverICE makes a connection on link. A stranger is a peer whose address no
// check of our own has confirmed.
func (s *settings) sctpOverICE(ctx context.Context, link *udp.Link, t *terms, stranger bool) (channel.Conn, error) {
	cfg := s.dtlsConfig(t.role, t.peer)
	cfg.Stranger = stranger && t.role == channel.Server
	conn, err := dtls.Handshake(ctx, link, cfg)
	if err != nil {
		return nil, err
	}
	return s.startSCTP(ctx, conn, t.role, t.sctp)
}

func (s *settings) qdcOverICE(ctx context.Context, transport *quic.Transport, addr net.Addr, t *terms) (channel.Conn, error) {
	tlsConfig, quicConfig := s.tlsConfig(t.role, t.peer, t.tokens()), s.quicConfig()
	// QUIC is not told when ICE moves to another path, and quic-go would never notice
	// that its packets have become too large.
	quicConfig.DisablePathMTUDiscovery = true
	var qc *quic.Conn
	var err error
	if t.role == channel.Client {
		qc, err = transport.Dial(ctx, addr, tlsConfig, quicConfig)
	} else {
		qc, err = acceptOne(ctx, transport, tlsConfig, quicConfig)
	}
	if err != nil {
		return nil, err
	}
	return s.startQDC(qc, t.role)
}

// acceptOne returns the first connection, or why its handshake failed.
func acceptOne(ctx context.Context, transport *quic.Transport, tlsConfig *tls.Config, quicConfig *quic.Config) (*quic.Conn, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	begun := false
	transport.ConnContext = func(connCtx context.Context, _ *quic.ClientInfo) (context.Context, error) {
		if begun {
			return nil, ErrRefused
		}
		begun = true
		context.AfterFunc(connCtx, func() { fail(context.Cause(connCtx)) })
		return connCtx, nil
	}
	l, err := transport.Listen(tlsConfig, quicConfig)
	if err != nil {
		return nil, err
	}
	qc, err := l.Accept(ctx)
	_ = l.Close()
	if err != nil {
		// It may have come at the last moment, or ended already.
		if qc, err = l.Accept(context.Background()); err != nil && ctx.Err() != nil {
			err = context.Cause(ctx)
		}
	}
	return qc, err
}

// iceConn reports the addresses of ICE's current path.
type iceConn struct {
	channel.Conn
	link *udp.Link
}

func (c iceConn) Info() channel.Info {
	info := c.Conn.Info()
	info.LocalAddr, info.RemoteAddr = c.link.LocalAddr(), c.link.RemoteAddr()
	return info
}
