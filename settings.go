package datachannel

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/auth"
	"github.com/datachannel/datachannel/internal/engine"
	"github.com/datachannel/datachannel/qdc"
)

const (
	// Room for five retransmissions of a flight.
	defaultHandshakeTimeout = 10 * time.Second
	// As long as ICE keeps its consent to send (RFC 7675 §5.1).
	defaultIdleTimeout = 30 * time.Second
	// Some tens of megabytes, and 10,000 connections a second at 100 ms.
	defaultMaxHandshakes = 1024
	// Ethernet's, which few paths across the Internet exceed.
	defaultMaxMTU = 1500
	// The least that IPv4 hosts must take, and a jumbo frame.
	lowestMaxMTU, highestMaxMTU = 576, 9000
)

// settings is a Config that has been checked, with its defaults filled in.
type settings struct {
	Config
	pins []auth.Fingerprint
}

func newSettings(cfg *Config) (*settings, error) {
	s := new(settings)
	if cfg != nil {
		s.Config = *cfg
	}
	s.Transports, s.Certificates, s.ALPN = slices.Clone(s.Transports), slices.Clone(s.Certificates), slices.Clone(s.ALPN)
	s.ICE.Servers = slices.Clone(s.ICE.Servers)
	s.ICE.Addrs, s.ICE.PublicAddrs = slices.Clone(s.ICE.Addrs), slices.Clone(s.ICE.PublicAddrs)
	if len(s.Transports) == 0 {
		s.Transports = []channel.Transport{channel.QDC, channel.SCTP}
	}
	s.HandshakeTimeout = cmp.Or(s.HandshakeTimeout, defaultHandshakeTimeout)
	s.IdleTimeout = cmp.Or(s.IdleTimeout, defaultIdleTimeout)
	s.MaxHandshakes = cmp.Or(s.MaxHandshakes, defaultMaxHandshakes)
	s.MaxMTU = cmp.Or(s.MaxMTU, defaultMaxMTU)
	if s.Logger == nil {
		s.Logger = slog.New(slog.DiscardHandler)
	}
	if s.KeyLog != nil {
		s.KeyLog = keyLog{s.KeyLog}
	}
	if err := s.check(); err != nil {
		return nil, fmt.Errorf("invalid Config: %w", err)
	}
	if s.QlogDir != "" {
		if err := os.MkdirAll(s.QlogDir, 0o750); err != nil {
			return nil, fmt.Errorf("invalid Config: QlogDir: %w", err)
		}
	}
	return s, nil
}

func (s *settings) check() (err error) {
	for i, t := range s.Transports {
		if t != channel.QDC && t != channel.SCTP || slices.Index(s.Transports, t) < i {
			return fmt.Errorf("field Transports: %v is unknown or repeated", t)
		}
	}
	for i, c := range s.Certificates {
		if len(c.Certificate) == 0 || c.PrivateKey == nil {
			return fmt.Errorf("field Certificates[%d] lacks its certificate or its key", i)
		}
	}
	for _, text := range s.PeerFingerprints {
		pin, err := auth.ParseFingerprint(text)
		if err != nil {
			return fmt.Errorf("fingerprint %q: %w", text, err)
		}
		s.pins = append(s.pins, pin)
	}
	for _, token := range s.ALPN {
		if err := alpn.Check(token); err != nil {
			return fmt.Errorf("field ALPN: %w", err)
		}
	}
	switch {
	case s.HandshakeTimeout < 0 || s.IdleTimeout < 0 || s.MaxHandshakes < 0:
		return errors.New("fields HandshakeTimeout, IdleTimeout and MaxHandshakes must be positive, or zero for the default")
	case s.MaxMTU < lowestMaxMTU || s.MaxMTU > highestMaxMTU:
		return fmt.Errorf("field MaxMTU is %d: it must be from %d to %d", s.MaxMTU, lowestMaxMTU, highestMaxMTU)
	case s.Congestion != Cubic && s.Congestion != BBR:
		return fmt.Errorf("%v is neither Cubic nor BBR", s.Congestion)
	case s.Dialect != qdc.Draft && s.Dialect != qdc.Quicdc:
		return errors.New("field Dialect is neither qdc.Draft nor qdc.Quicdc")
	case s.Dialect == qdc.Quicdc && s.Extensions:
		return errors.New("the quicdc dialect has no Extensions")
	}
	s.Limits, err = engine.ResolveLimits(s.Limits)
	return err
}

func (s *settings) has(t channel.Transport) bool { return slices.Contains(s.Transports, t) }

// ensureCertificate makes a certificate if none was given.
func (s *settings) ensureCertificate() error {
	if len(s.Certificates) > 0 {
		return nil
	}
	cert, err := NewCertificate()
	s.Certificates = []tls.Certificate{cert}
	return err
}

// offeredTokens returns the ALPN tokens of Dial and of offers.
func (s *settings) offeredTokens() []string {
	tokens := s.ALPN
	if len(tokens) == 0 {
		tokens = []string{alpn.Draft}
	}
	if s.Extensions && !slices.Contains(tokens, alpn.Ext) {
		tokens = append([]string{alpn.Ext}, tokens...)
	}
	return tokens
}

// acceptedTokens returns the ALPN tokens of listeners and of answers.
func (s *settings) acceptedTokens() []string {
	if len(s.ALPN) == 0 && s.Dialect == qdc.Draft {
		return []string{alpn.Ext, alpn.Draft}
	}
	return s.offeredTokens()
}

// serverPolicy is what Dial demands of the server at host.
func (s *settings) serverPolicy(host string) auth.Policy {
	return auth.Policy{
		Pins: s.pins, ByCA: s.RootCAs != nil || len(s.pins) == 0 && !s.InsecureSkipVerify,
		Roots: s.RootCAs, Usage: x509.ExtKeyUsageServerAuth, Name: cmp.Or(s.ServerName, host),
	}
}

// clientPolicy is what a listener demands of its clients.
func (s *settings) clientPolicy() auth.Policy {
	return auth.Policy{Pins: s.pins, ByCA: s.ClientCAs != nil, Roots: s.ClientCAs, Usage: x509.ExtKeyUsageClientAuth}
}

// keyLog keeps apart the writes of crypto/tls and of pion, which each have locks
// of their own. Any number of Configs may name one writer, hence one lock for all.
type keyLog struct{ w io.Writer }

var keyLogMu sync.Mutex

func (k keyLog) Write(line []byte) (int, error) {
	keyLogMu.Lock()
	defer keyLogMu.Unlock()
	return k.w.Write(line)
}
