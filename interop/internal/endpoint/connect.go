package endpoint

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/interop/internal/contract"
	"github.com/datachannel/datachannel/qdc"
)

// maxMessageSize is below the library's default, so that the case "largest" reaches
// our limit without dominating the run.
const maxMessageSize = 512 << 10

func (e *endpoint) config(log io.Writer) (cfg *datachannel.Config, closeKeyLog func(), err error) {
	cfg = &datachannel.Config{
		Transports: []channel.Transport{channel.QDC},
		Limits:     channel.Limits{MaxMessageSize: maxMessageSize},
		Logger:     slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug})),
	}
	switch protocol := contract.Protocol(e.getenv(contract.EnvProtocol)); protocol {
	case contract.Draft:
		cfg.ALPN = []string{alpn.Draft}
	case contract.Ext:
		cfg.ALPN = []string{alpn.Ext}
	case contract.Quicdc:
		cfg.ALPN, cfg.Dialect = []string{alpn.Draft}, qdc.Quicdc
	case contract.SCTP:
		cfg.Transports = []channel.Transport{channel.SCTP}
	case contract.Auto, "":
		cfg.Transports = nil
	default:
		return nil, nil, unsupported(fmt.Sprintf("unknown %s %q", contract.EnvProtocol, protocol))
	}
	if fingerprint := e.getenv(contract.EnvFingerprint); fingerprint != "" {
		cfg.PeerFingerprints = []string{fingerprint}
	}
	name := e.getenv(contract.EnvKeyLog)
	if name == "" {
		return cfg, func() {}, nil
	}
	keyLog, err := os.OpenFile(name, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return nil, nil, err
	}
	cfg.KeyLog = keyLog
	return cfg, func() { _ = keyLog.Close() }, nil
}

func (e *endpoint) connect(ctx context.Context, cfg *datachannel.Config) (channel.Conn, error) {
	role := contract.Role(e.getenv(contract.EnvRole))
	if role == contract.Client {
		return datachannel.Dial(ctx, e.getenv(contract.EnvAddr), cfg)
	}
	host, err := netip.ParseAddr(e.getenv(contract.EnvHost))
	switch {
	case role != contract.Server && role != contract.Offerer && role != contract.Answerer:
		return nil, fmt.Errorf("%s is %q, not one of %q", contract.EnvRole, role, contract.Roles)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", contract.EnvHost, err)
	case role == contract.Server:
		return e.listen(ctx, host, cfg)
	}
	cfg.ICE = datachannel.ICEConfig{Addrs: []netip.Addr{host}, DisableMDNS: true}
	peer, err := datachannel.NewPeer(cfg)
	if err != nil {
		return nil, err
	}
	conn, err := e.negotiate(ctx, peer, role)
	if err != nil {
		_ = peer.Close()
	}
	return conn, err
}

func (e *endpoint) listen(ctx context.Context, host netip.Addr, cfg *datachannel.Config) (channel.Conn, error) {
	cert, err := tls.LoadX509KeyPair(e.getenv(contract.EnvCert), e.getenv(contract.EnvKey))
	if err != nil {
		return nil, fmt.Errorf("%s and %s: %w", contract.EnvCert, contract.EnvKey, err)
	}
	cfg.Certificates = []tls.Certificate{cert}
	listener, err := datachannel.Listen(netip.AddrPortFrom(host, 0).String(), cfg)
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	e.emit(contract.Line{Type: contract.Listening, Addr: listener.Addr().String()})
	return listener.Accept(ctx)
}

func (e *endpoint) negotiate(ctx context.Context, peer *datachannel.Peer, role contract.Role) (channel.Conn, error) {
	if role == contract.Offerer {
		offer, err := peer.Offer(ctx)
		if err != nil {
			return nil, err
		}
		e.emit(contract.Line{Type: contract.Description, SDP: offer})
	}
	var remote contract.Line
	select {
	case remote = <-e.commands:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if role == contract.Offerer {
		if err := peer.SetAnswer(remote.SDP); err != nil {
			return nil, err
		}
		return peer.Connect(ctx)
	}
	answer, err := peer.Answer(ctx, remote.SDP)
	if err != nil {
		return nil, err
	}
	e.emit(contract.Line{Type: contract.Description, SDP: answer})
	return peer.Connect(ctx)
}
