package datachannel

import (
	"context"
	"net"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/channel"
)

// quicClient is what a QUIC connection's context knows of its admission.
type quicClient struct {
	ticket *ticket
	// unwatch stops waiting for the handshake to fail.
	unwatch func() bool
}

type quicClientKey struct{}

// listenQUIC listens even without QDC: a refusal lets Dial go on to SCTP at once.
func (l *Listener) listenQUIC() (err error) {
	s := l.settings
	l.endpoint.quic.VerifySourceAddress = func(net.Addr) bool { return l.admits(channel.QDC) && l.gate.loaded() }
	l.endpoint.quic.ConnContext = l.admitQUIC
	quicConfig := s.quicConfig()
	quicConfig.HandshakeIdleTimeout = s.HandshakeTimeout / 2 // quic-go allows a handshake twice this
	l.quic, err = l.endpoint.quic.Listen(s.tlsConfig(channel.Server, s.clientPolicy(), s.acceptedTokens()), quicConfig)
	if err == nil {
		l.tasks.Go(l.acceptQUIC)
	}
	return err
}

func (l *Listener) admitQUIC(ctx context.Context, info *quic.ClientInfo) (context.Context, error) {
	if !l.admits(channel.QDC) {
		return nil, ErrRefused
	}
	c := &quicClient{ticket: l.gate.enter(nil)}
	if c.ticket == nil {
		return nil, ErrRefused
	}
	c.unwatch = context.AfterFunc(ctx, func() {
		c.ticket.leave()
		l.logFailure(channel.QDC, info.RemoteAddr, context.Cause(ctx))
	})
	return context.WithValue(ctx, quicClientKey{}, c), nil
}

func (l *Listener) acceptQUIC() {
	for {
		qc, err := l.quic.Accept(context.Background())
		if err != nil {
			return
		}
		// quic-go refuses connections once 32 wait here, so the work is done elsewhere.
		l.tasks.Go(func() {
			c := qc.Context().Value(quicClientKey{}).(*quicClient)
			c.unwatch()
			defer c.ticket.leave()
			conn, err := l.settings.startQDC(qc, channel.Server)
			if err != nil {
				l.logFailure(channel.QDC, qc.RemoteAddr(), err)
				return
			}
			l.enqueue(conn, func() {})
		})
	}
}
