package datachannel

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/qlogwriter"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/auth"
	"github.com/datachannel/datachannel/qdc"
)

func (s *settings) qdcConfig() *qdc.Config {
	return &qdc.Config{Limits: s.Limits, HalfClose: s.HalfClose, Dialect: s.Dialect, Logger: s.Logger}
}

func (s *settings) quicConfig() *quic.Config {
	c := qdc.QUICConfig(s.qdcConfig())
	c.HandshakeIdleTimeout = s.HandshakeTimeout
	c.MaxIdleTimeout = s.IdleTimeout
	c.KeepAlivePeriod = s.IdleTimeout / 6 // as often as ICE checks consent (RFC 7675 §5.1)
	c.DisablePathMTUDiscovery = s.MaxMTU < defaultMaxMTU
	if s.QlogDir != "" {
		c.Tracer = s.qlog
	}
	return c
}

// startQDC runs data channels on qc, or closes it.
func (s *settings) startQDC(qc *quic.Conn, role channel.Role) (channel.Conn, error) {
	conn, err := qdc.NewConn(qc, role, s.qdcConfig())
	if err != nil {
		_ = qc.CloseWithError(0, "")
	}
	return conn, err
}

// tlsConfig leaves all checking of the peer to its policy.
func (s *settings) tlsConfig(role channel.Role, peer auth.Policy, tokens []string) *tls.Config {
	c := &tls.Config{
		MinVersion:             tls.VersionTLS13,
		NextProtos:             tokens,
		KeyLogWriter:           s.KeyLog,
		SessionTicketsDisabled: true, // every handshake shows a certificate
		VerifyConnection: func(state tls.ConnectionState) error {
			var chain [][]byte
			for _, cert := range state.PeerCertificates {
				chain = append(chain, cert.Raw)
			}
			return peer.Verify(chain)
		},
	}
	if role == channel.Server {
		c.Certificates = s.Certificates
		if peer.Demands() {
			c.ClientAuth = tls.RequireAnyClientCert
		}
		return c
	}
	c.InsecureSkipVerify, c.ServerName = true, peer.Name
	c.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		if len(s.Certificates) == 0 {
			return new(tls.Certificate), nil
		}
		return &s.Certificates[0], nil
	}
	return c
}

func (s *settings) qlog(_ context.Context, isClient bool, id quic.ConnectionID) qlogwriter.Trace {
	side := "server"
	if isClient {
		side = "client"
	}
	f, err := os.Create(filepath.Join(s.QlogDir, fmt.Sprintf("%s_%s.sqlog", id, side)))
	if err != nil {
		s.Logger.Warn("no qlog for this connection", "err", err)
		return nil
	}
	trace := qlogwriter.NewConnectionFileSeq(bufferedFile{bufio.NewWriter(f), f}, isClient, id)
	go trace.Run()
	return trace
}

type bufferedFile struct {
	*bufio.Writer
	file *os.File
}

func (f bufferedFile) Close() error { return errors.Join(f.Flush(), f.file.Close()) }
