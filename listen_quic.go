package datachannel

import (
	"context"
	"crypto/tls"
	"net"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/channel"
)

// quicClient is what a QUIC connection's context knows of its admission.
type quicClient struct {
	ticket *ticket
	// answered is set if the client came by offer and answer.
	answered *answered
	// unwatch stops waiting for the handshake to fail.
	unwatch func() bool
	// dismiss ends the caller of Accept that was added for the client.
	dismiss context.CancelFunc
}

type quicClientKey struct{}

// listenQUIC listens even without QDC: a refusal lets Dial go on to SCTP at once.
func (l *Listener) listenQUIC() (err error) {
	s := l.settings
	l.endpoint.quic.VerifySourceAddress = func(net.Addr) bool { return l.admits(channel.QDC) && l.gate.loaded() }
	l.endpoint.quic.ConnContext = l.admitQUIC
	quicConfig := s.quicConfig()
	quicConfig.HandshakeIdleTimeout = s.HandshakeTimeout / 2 // quic-go allows a handshake twice this
	tlsConfig := s.tlsConfig(channel.Server, s.clientPolicy(), s.acceptedTokens())
	tlsConfig.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		if a := hello.Context().Value(quicClientKey{}).(*quicClient).answered; a != nil {
			return s.signalled().tlsConfig(channel.Server, a.peer, a.tokens()), nil
		}
		return nil, nil
	}
	l.mu.Lock() // a client may come before l.quic is set
	defer l.mu.Unlock()
	l.quic, err = l.endpoint.quic.Listen(tlsConfig, quicConfig)
	if err == nil {
		l.tasks.Go(func() { l.acceptQUIC(context.Background()) })
	}
	return err
}

func (l *Listener) admitQUIC(ctx context.Context, info *quic.ClientInfo) (context.Context, error) {
	if !l.admits(channel.QDC) {
		return nil, ErrRefused
	}
	c := &quicClient{ticket: l.gate.enter(nil), answered: l.answers.expectsQUIC(info.RemoteAddr)}
	if c.ticket == nil {
		return nil, ErrRefused
	}
	c.unwatch = context.AfterFunc(ctx, func() {
		c.ticket.leave()
		l.logFailure(channel.QDC, info.RemoteAddr, context.Cause(ctx))
	})
	// quic-go refuses a finished handshake if 32 wait for Accept. One caller falls that
	// far behind in a burst, so each handshake brings another.
	waiting, dismiss := context.WithCancel(ctx)
	c.dismiss = dismiss
	l.spawn(func() { l.acceptQUIC(waiting) })
	return context.WithValue(ctx, quicClientKey{}, c), nil
}

func (l *Listener) acceptQUIC(ctx context.Context) {
	for {
		qc, err := l.quic.Accept(ctx)
		if err != nil {
			return
		}
		l.tasks.Go(func() {
			c := qc.Context().Value(quicClientKey{}).(*quicClient)
			c.unwatch()
			c.dismiss()
			defer c.ticket.leave()
			if c.answered != nil {
				select {
				case c.answered.quic <- qc:
				case <-c.answered.gone:
					_ = qc.CloseWithError(0, "the answer has expired")
				}
				return
			}
			conn, err := l.settings.startQDC(qc, channel.Server)
			if err != nil {
				l.logFailure(channel.QDC, qc.RemoteAddr(), err)
				return
			}
			l.enqueue(conn, func() {})
		})
	}
}
