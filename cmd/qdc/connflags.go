package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/pemfile"
	"github.com/datachannel/datachannel/qdc"
)

// oneOf defines a flag that takes one of a few words, in either case.
func (f *flagSet) oneOf(value *string, name, usage string, words ...string) {
	f.Func(name, usage, func(s string) error {
		if *value = strings.ToLower(s); !slices.Contains(words, *value) {
			return fmt.Errorf("want one of %s", strings.Join(words, ", "))
		}
		return nil
	})
}

// connFlags are the flags that serve, dial and gateway share.
type connFlags struct {
	transport, dialect, congestion string
	alpn                           []string
	cert, key                      string
	verbose                        bool
}

func (c *connFlags) define(f *flagSet) {
	f.oneOf(&c.transport, "transport", "the `transport`: auto (default), qdc or sctp", "auto", "qdc", "sctp")
	f.oneOf(&c.dialect, "dialect", "the `dialect` of QDC: draft, ext or quicdc", "draft", "ext", "quicdc")
	f.oneOf(&c.congestion, "congestion", "the `controller` for SCTP: cubic (default) or bbr", "cubic", "bbr")
	f.Func("alpn", "the ALPN `token` of QDC; repeat it for several", func(token string) error {
		c.alpn = append(c.alpn, token)
		return alpn.Check(token)
	})
	f.StringVar(&c.cert, "cert", "", "PEM `file` with the certificate to present, and its chain")
	f.StringVar(&c.key, "key", "", "PEM `file` with its private key, unless that is in --cert")
	f.BoolVar(&c.verbose, "verbose", false, "log handshakes and other details")
}

// config reads the files and the environment. done closes the key log.
func (c *connFlags) config(log *console) (cfg *datachannel.Config, done func(), err error) {
	level := slog.LevelWarn
	if c.verbose {
		level = slog.LevelDebug
	}
	cfg = &datachannel.Config{
		ALPN: c.alpn, Extensions: c.dialect == "ext", QlogDir: os.Getenv("QLOGDIR"),
		Logger: slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: level})),
	}
	cfg.Transports = map[string][]channel.Transport{"qdc": {channel.QDC}, "sctp": {channel.SCTP}}[c.transport]
	if c.congestion == "bbr" {
		cfg.Congestion = datachannel.BBR
	}
	if c.dialect == "quicdc" {
		cfg.Dialect = qdc.Quicdc
	}
	if c.dialect == "draft" && len(c.alpn) == 0 {
		cfg.ALPN = []string{alpn.Draft}
	}

	if c.cert != "" {
		cert, err := pemfile.KeyPair(c.cert, c.key)
		if err != nil {
			return nil, nil, err
		}
		cfg.Certificates = []tls.Certificate{cert}
	} else if c.key != "" {
		return nil, nil, usagef("--key needs --cert")
	}

	name := os.Getenv("SSLKEYLOGFILE")
	if name == "" {
		return cfg, func() {}, nil
	}
	keyLog, err := os.OpenFile(name, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return nil, nil, fmt.Errorf("SSLKEYLOGFILE: %w", err)
	}
	cfg.KeyLog = keyLog
	return cfg, func() { keyLog.Close() }, nil
}

// checkHostPort returns a usage error unless addr has a port.
func checkHostPort(what, addr string) error {
	_, port, err := net.SplitHostPort(addr)
	if err != nil {
		return usagef("%s %q is not a host and port, such as example.org:4433 or [::1]:4433", what, addr)
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return usagef("%s %q: the port must be a number up to 65535", what, addr)
	}
	return nil
}

func (f *flagSet) publicIPs(addrs *[]netip.Addr) {
	f.Func("public-ip", "the `ip` address to advertise, behind a NAT that forwards ports; may be repeated", func(s string) error {
		ip, err := netip.ParseAddr(strings.Trim(s, "[]"))
		if err != nil || ip.IsUnspecified() {
			return errors.New("want an IP address, such as 203.0.113.7")
		}
		*addrs = append(*addrs, ip)
		return nil
	})
}
