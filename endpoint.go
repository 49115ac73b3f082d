package datachannel

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync/atomic"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/internal/udp"
)

// endpoint is a socket that both transports share. The QUIC transport's goroutine
// is its only reader. It lasts as long as anyone holds it.
type endpoint struct {
	pc     net.PacketConn
	owned  bool
	socket *udp.Socket
	quic   *quic.Transport
	holds  atomic.Int32
}

// newEndpoint returns an endpoint that the caller holds. Packets other than QUIC
// go to h once it is started.
func newEndpoint(pc net.PacketConn, owned bool, s *settings, h udp.Handler) *endpoint {
	e := &endpoint{pc: pc, owned: owned, socket: udp.NewSocket(pc, s.Logger)}
	e.quic = &quic.Transport{Conn: e.socket.ForQUIC(h)}
	e.holds.Store(1)
	return e
}

// start starts reading. quic-go has no call for just that, but does it on any
// first use.
func (e *endpoint) start() error {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	if _, _, err := e.quic.ReadNonQUICPacket(ended, nil); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

func (e *endpoint) hold() { e.holds.Add(1) }

func (e *endpoint) release() {
	if e.holds.Add(-1) > 0 {
		e.keepRefusing()
		return
	}
	_ = e.quic.Close()
	if e.owned {
		_ = e.pc.Close()
	} else {
		e.socket.Restore()
	}
}

// keepRefusing answers the QUIC clients of a closed Listener whose connections still
// hold the socket. Without a listener quic-go ignores them, and they wait for their
// timeout. This one accepts nobody, since the closed Listener's ConnContext refuses
// all, and it ends with the transport.
func (e *endpoint) keepRefusing() {
	if e.quic.ConnContext != nil {
		_, _ = e.quic.Listen(&tls.Config{}, nil) // fails while there is a listener
	}
}
