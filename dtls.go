package datachannel

import (
	"context"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/auth"
	"github.com/datachannel/datachannel/internal/dtls"
	"github.com/datachannel/datachannel/sctp"
)

func (s *settings) dtlsConfig(role channel.Role, peer auth.Policy) dtls.Config {
	return dtls.Config{
		Role: role, Certificates: s.Certificates, Peer: peer, ServerName: peer.Name,
		KeyLog: s.KeyLog, Log: s.Logger,
	}
}

// sctpTerms is what SDP says about the peer's SCTP. It is zero without SDP.
type sctpTerms struct {
	port           uint16
	maxMessageSize int
}

// startSCTP runs data channels on conn, or closes it.
func (s *settings) startSCTP(ctx context.Context, conn *dtls.Conn, role channel.Role, peer sctpTerms) (channel.Conn, error) {
	c, err := sctp.NewConn(ctx, conn, role, &sctp.Config{
		Limits: s.Limits, HalfClose: s.HalfClose, Congestion: s.Congestion, IdleTimeout: s.IdleTimeout, MaxMTU: s.MaxMTU,
		RemotePort: peer.port, PeerMaxMessageSize: peer.maxMessageSize,
		ALPN: conn.ALPN, PeerCertificates: conn.PeerCertificates, Logger: s.Logger,
	})
	if err != nil {
		_ = conn.Close()
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
	}
	return c, err
}
