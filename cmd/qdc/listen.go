package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/accept"
	"github.com/datachannel/datachannel/internal/ice"
	"github.com/datachannel/datachannel/internal/page"
	"github.com/datachannel/datachannel/internal/pemfile"
	"github.com/datachannel/datachannel/qdc"
)

// listenFlags are the flags that serve and gateway share.
type listenFlags struct {
	listen, http, readyFile, token, clientCA string
	origins, clientFingerprints              []string
	publicIPs                                []netip.Addr
}

func (l *listenFlags) define(f *flagSet) {
	f.StringVar(&l.listen, "listen", "127.0.0.1:0", "the UDP `addr`ess; a bare port means loopback, and :port every interface")
	f.StringVar(&l.http, "http", "", "serve POST /offer and a page for browsers at this TCP `addr`ess")
	f.StringVar(&l.readyFile, "ready-file", "", "once listening, write the addresses and fingerprint to this `file` as JSON")
	f.StringVar(&l.token, "token", "", "demand this bearer `token` with an offer (default $QDC_TOKEN)")
	f.Func("allow-origin", "take offers from the pages of this `origin`, or * for all; may be repeated", func(s string) error {
		u, err := url.Parse(s)
		if s != "*" && (err != nil || u.Scheme == "" || u.Host == "" || len(u.Path) > 1) {
			return errors.New("want an origin such as https://example.org, or *")
		}
		l.origins = append(l.origins, s)
		return nil
	})
	f.StringVar(&l.clientCA, "client-ca", "", "demand a client certificate from an authority in this PEM `file`")
	f.fingerprints(&l.clientFingerprints, "client-fingerprint", "demand a client certificate with the fingerprint `fp`; may be repeated")
	f.publicIPs(&l.publicIPs)
}

// parse parses a command line that has nothing but flags.
func (l *listenFlags) parse(f *flagSet, args []string, std streams) error {
	args, err := f.parse(joinFingerprints(args), std)
	switch {
	case err != nil:
		return err
	case len(args) > 0:
		return usagef("unexpected argument %q; the address to listen on goes after --listen", args[0])
	case l.http == "" && (l.token != "" || len(l.origins) > 0):
		return usagef("--token and --allow-origin need --http")
	}
	l.token = cmp.Or(l.token, os.Getenv("QDC_TOKEN"))
	l.listen, l.http = onLoopback(l.listen), onLoopback(l.http)
	if l.http != "" {
		err = checkHostPort("--http", l.http)
	}
	return cmp.Or(checkHostPort("--listen", l.listen), err)
}

// onLoopback completes a bare port.
func onLoopback(addr string) string {
	if _, err := strconv.Atoi(addr); err == nil {
		return "127.0.0.1:" + addr
	}
	return addr
}

// station is a listener with its web server, if it has one.
type station struct {
	*datachannel.Listener
	web *page.Server
}

func (s station) stop() {
	if s.web != nil {
		s.web.Close()
	}
	s.Close()
}

// start listens, and says so. wrap, unless nil, goes around the handler of offers.
func (l *listenFlags) start(cfg datachannel.Config, wrap func(http.Handler) http.Handler, log *console) (s station, err error) {
	cfg.PeerFingerprints, cfg.ICE.PublicAddrs = l.clientFingerprints, l.publicIPs
	if l.clientCA != "" {
		if cfg.ClientCAs, err = pemfile.Pool(l.clientCA); err != nil {
			return s, err
		}
	}
	if s.Listener, err = datachannel.Listen(l.listen, &cfg); err != nil {
		return s, err
	}
	if l.http != "" {
		var offers http.Handler = &datachannel.OfferHandler{Listener: s.Listener, AllowOrigins: l.origins, Token: l.token}
		if wrap != nil {
			offers = wrap(offers)
		}
		s.web, err = page.Listen(l.http, offers, l.origins, cfg.Logger)
	}
	if err == nil {
		l.announce(s, &cfg, log)
		err = l.writeReadyFile(s)
	}
	if err != nil {
		s.stop()
	}
	return s, err
}

func (l *listenFlags) announce(s station, cfg *datachannel.Config, log *console) {
	transports, flags := "qdc and sctp", ""
	if len(cfg.Transports) == 1 {
		transports = cfg.Transports[0].String()
		flags += " --transport " + transports
	}
	if cfg.Dialect != qdc.Draft {
		flags += " --dialect " + cfg.Dialect.String()
	}
	if len(cfg.ALPN) > 0 {
		flags += " --alpn " + shellWord(cfg.ALPN[0])
	}
	demanding := cfg.ClientCAs != nil || len(cfg.PeerFingerprints) > 0
	if demanding {
		flags += " --cert CERT.pem --key KEY.pem"
	}

	udp := addrPort(s.Addr())
	hosts := slices.Concat(l.publicIPs, ice.HostAddrs())
	target := reachable(udp, hosts)
	if len(l.publicIPs) > 0 {
		target = netip.AddrPortFrom(l.publicIPs[0], udp.Port())
	}
	_, digits, _ := strings.Cut(s.Fingerprint(), " ")
	log.logf("listening on %v for %s, with fingerprint %s", udp, transports, s.Fingerprint())
	log.logf("  qdc dial %s --fingerprint %s%s", shellWord(target.String()), digits, flags)
	if s.web == nil {
		return
	}
	web := addrPort(s.web.Addr())
	log.logf("  or in a browser: %s/", baseURL(reachable(web, hosts)))
	if target.Addr().IsLoopback() && !web.Addr().IsLoopback() {
		log.logf("note: only this machine can reach %v; for other browsers, give --listen too", udp)
	}
	if l.token != "" && !demanding {
		log.logf("note: the token guards offers alone; --client-fingerprint or --client-ca guards %v", udp)
	}
}

func addrPort(addr net.Addr) netip.AddrPort {
	parsed, _ := netip.ParseAddrPort(addr.String())
	return parsed
}

// reachable replaces a wildcard with the first of hosts, or else with loopback.
func reachable(bound netip.AddrPort, hosts []netip.Addr) netip.AddrPort {
	if !bound.Addr().IsUnspecified() {
		return bound
	}
	for _, ip := range hosts {
		if ip.Is4() || bound.Addr().Is6() {
			return netip.AddrPortFrom(ip, bound.Port())
		}
	}
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), bound.Port())
}

func baseURL(addr netip.AddrPort) string {
	return (&url.URL{Scheme: "http", Host: addr.String()}).String()
}

// shellWord quotes what a shell would take apart, such as an IPv6 address.
func shellWord(s string) string {
	if strings.Trim(strings.ToLower(s), "abcdefghijklmnopqrstuvwxyz0123456789.:/_-") == "" {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}

// readiness is what --ready-file gets.
type readiness struct {
	Addr        string `json:"addr"`
	Fingerprint string `json:"fingerprint"`
	HTTP        string `json:"http"`
}

// writeReadyFile renames the file into place, so that nobody reads half of it.
func (l *listenFlags) writeReadyFile(s station) error {
	if l.readyFile == "" {
		return nil
	}
	ready := readiness{Addr: reachable(addrPort(s.Addr()), nil).String(), Fingerprint: s.Fingerprint()}
	if s.web != nil {
		ready.HTTP = baseURL(reachable(addrPort(s.web.Addr()), nil))
	}
	if info, err := os.Lstat(l.readyFile); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("--ready-file: %s is not a regular file, and would be replaced", l.readyFile)
	}
	tmp, err := os.CreateTemp(filepath.Dir(l.readyFile), ".qdc-ready-*")
	if err != nil {
		return fmt.Errorf("--ready-file: %w", err)
	}
	defer os.Remove(tmp.Name())
	// It holds no secret, and its reader may be another user.
	if err = cmp.Or(json.NewEncoder(tmp).Encode(ready), tmp.Chmod(0o644), tmp.Close()); err == nil {
		err = os.Rename(tmp.Name(), l.readyFile)
	}
	if err != nil {
		return fmt.Errorf("--ready-file: %w", err)
	}
	return nil
}

// logged tells of each connection's start and end. ctx ends when the server stops.
func logged(ctx context.Context, log *console, handle accept.Handler) accept.Handler {
	return func(conn channel.Conn) error {
		info := conn.Info()
		log.logf("%v connected over %s", info.RemoteAddr, describeTransport(info))
		err := handle(conn)
		switch end, ok := errors.AsType[*channel.ConnError](err); {
		case err == nil:
			log.logf("%v disconnected", info.RemoteAddr)
		case ok && ctx.Err() != nil && end.Ending == channel.EndClosed && !end.Remote:
			log.logf("%v disconnected: it did not answer the shutdown", info.RemoteAddr)
		default:
			log.logf("%v disconnected: %v", info.RemoteAddr, err)
		}
		return err
	}
}
