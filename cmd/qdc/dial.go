package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/pipe"
)

func init() {
	commands["dial"] = command{"join stdin and stdout to a server, like netcat", runDial}
}

const dialUsage = `qdc dial ADDR|URL [flags]

Opens a channel, sends stdin on it and writes what arrives to stdout. ADDR is a host
and port; a URL means offer and answer over HTTP. Exit status 0 means that the peer
holds everything.`

type dialFlags struct {
	conn    connFlags
	trust   trustFlags
	offer   offerFlags
	channel channel.Config
	lines   bool
	linger  time.Duration
}

func (d *dialFlags) define(f *flagSet) {
	d.conn.define(f)
	d.trust.define(f)
	d.offer.define(f)
	f.StringVar(&d.channel.Label, "label", "", "the channel's `label`")
	f.BoolVar(&d.channel.Unordered, "unordered", false, "let messages overtake each other")
	f.BoolVar(&d.lines, "lines", false, "send each line as a text message, and print each message as a line")
	d.linger = time.Second
	f.Func("linger", "at the end of input, read on until the peer is silent for this `time` (default 1s)", func(s string) (err error) {
		d.linger, err = parseWait(s)
		return err
	})
	f.Func("lifetime", "give a message up after this `time`", func(s string) error {
		lifetime, err := parseWait(s)
		d.channel.Reliability = channel.Lifetime(lifetime)
		return err
	})
	f.Func("retransmits", "give a message up after `n` retransmissions", func(s string) error {
		n, err := parseBetween(s, 0, math.MaxInt32)
		d.channel.Reliability = channel.Retransmits(n)
		return err
	})
	f.Func("priority", "the channel's weight `n`, such as 128, 256 (default), 512 or 1024", func(s string) error {
		n, err := parseBetween(s, 1, math.MaxUint16)
		d.channel.Priority = channel.Priority(n)
		return err
	})
}

func parseWait(s string) (time.Duration, error) {
	d, err := time.ParseDuration(s)
	if err != nil || d < 0 {
		return 0, errors.New("want a time with its unit, such as 100ms or 2s")
	}
	return d, nil
}

func parseBetween(s string, low, high int) (int, error) {
	n, err := strconv.Atoi(s)
	if err != nil || n < low || n > high {
		return 0, fmt.Errorf("want a number from %d to %d", low, high)
	}
	return n, nil
}

func runDial(ctx context.Context, args []string, std streams) error {
	var d dialFlags
	f := newFlagSet(dialUsage)
	d.define(f)
	args, err := f.parse(joinFingerprints(args), std)
	switch {
	case err != nil:
		return err
	case len(args) != 1:
		return usagef("give one address or URL, such as 127.0.0.1:4433; got %q", args)
	case f.given("lifetime") && f.given("retransmits"):
		return usagef("give only one of --lifetime and --retransmits")
	case !utf8.ValidString(d.channel.Label) || len(d.channel.Label) > math.MaxUint16:
		return usagef("--label must be UTF-8, of at most 65535 bytes")
	}
	if d.lines {
		d.channel.Protocol = pipe.LinesProtocol
	}

	log := &console{w: std.err}
	conn, done, err := d.connect(ctx, f, args[0], log)
	if err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	defer done()
	defer conn.Close()
	log.logf("connected to %v over %s", conn.Info().RemoteAddr, describeTransport(conn.Info()))
	ch, err := conn.OpenChannel(ctx, d.channel)
	if err != nil {
		return d.advise(err)
	}

	joined, stopProgress := log.pipeStreams(std, d.lines)
	client := pipe.Client{Streams: joined, Linger: d.linger, Interrupt: ctx.Done()}
	err = client.Run(untilAborted(ctx), conn, ch)
	stopProgress()
	if n := ch.Stats().MessagesExpired; n > 0 {
		log.logf("%d messages were given up (%v)", n, d.channel.Reliability)
	}
	return err
}

// connect dials target. done frees what the connection needs while it lives.
func (d *dialFlags) connect(ctx context.Context, f *flagSet, target string, log *console) (conn channel.Conn, done func(), err error) {
	isURL := strings.Contains(target, "://")
	if !isURL {
		if i := slices.IndexFunc(offerFlagNames, f.given); i >= 0 {
			return nil, nil, usagef("--%s needs a URL to dial, not an address", offerFlagNames[i])
		}
		if err := checkHostPort("address", target); err != nil {
			return nil, nil, err
		}
	}
	cfg, done, err := d.conn.config(log)
	if err != nil {
		return nil, nil, err
	}
	if err = cmp.Or(d.trust.apply(cfg), d.allowRetransmits(cfg)); err == nil {
		if isURL {
			conn, err = d.offer.dial(ctx, target, cfg)
		} else {
			conn, err = datachannel.Dial(ctx, target, cfg)
		}
	}
	if err != nil {
		done()
		return nil, nil, d.advise(d.trust.advise(err, cfg))
	}
	return conn, done, nil
}

// allowRetransmits rules plain QDC out if the channel needs more, so that the choice
// falls to the extension or to SCTP.
func (d *dialFlags) allowRetransmits(cfg *datachannel.Config) error {
	_, limited := d.channel.Reliability.Retransmits()
	switch plain := d.conn.dialect == "draft" || d.conn.dialect == "quicdc"; {
	case !limited || len(d.conn.alpn) > 0:
	case !plain:
		cfg.ALPN = []string{alpn.Ext}
	case d.conn.transport == "qdc":
		return usagef("--retransmits needs --dialect ext or SCTP, not --dialect %s", d.conn.dialect)
	default:
		cfg.Transports = []channel.Transport{channel.SCTP}
	}
	return nil
}

func (d *dialFlags) advise(err error) error {
	_, limited := d.channel.Reliability.Retransmits()
	if limited && (errors.Is(err, datachannel.ErrRefused) || errors.Is(err, errors.ErrUnsupported)) {
		return fmt.Errorf("%w (--retransmits needs a server with %s or SCTP; plain QDC has --lifetime)", err, alpn.Ext)
	}
	return err
}

// offerFlags are for dialling a URL.
type offerFlags struct {
	ice                   datachannel.ICEConfig
	token, user, password string
}

var offerFlagNames = []string{"token", "stun", "turn", "turn-user", "turn-password", "relay-only", "public-ip"}

func (o *offerFlags) define(f *flagSet) {
	f.StringVar(&o.token, "token", "", "the bearer `token` for a URL (default $QDC_TOKEN)")
	for _, kind := range []string{"stun", "turn"} {
		f.Func(kind, "a "+strings.ToUpper(kind)+" `server`, as host:port or "+kind+":host:port; may be repeated", func(s string) error {
			if !strings.HasPrefix(s, kind+":") && !strings.HasPrefix(s, kind+"s:") {
				s = kind + ":" + s
			}
			o.ice.Servers = append(o.ice.Servers, datachannel.ICEServer{URL: strings.Replace(s, "://", ":", 1)})
			return nil
		})
	}
	f.StringVar(&o.user, "turn-user", "", "the user `name` for TURN")
	f.StringVar(&o.password, "turn-password", "", "the `password` for TURN (default $QDC_TURN_PASSWORD)")
	f.BoolVar(&o.ice.RelayOnly, "relay-only", false, "connect only through TURN")
	f.publicIPs(&o.ice.PublicAddrs)
}

func (o *offerFlags) dial(ctx context.Context, target string, cfg *datachannel.Config) (channel.Conn, error) {
	u, err := url.Parse(target)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
		return nil, usagef("%q is not a URL such as http://127.0.0.1:8080", target)
	}
	if u.Path == "" || u.Path == "/" {
		u.Path = "/offer"
	}
	relayed := false
	for i := range o.ice.Servers {
		if server := &o.ice.Servers[i]; strings.HasPrefix(server.URL, "turn") {
			relayed = true
			server.Username, server.Password = o.user, cmp.Or(o.password, os.Getenv("QDC_TURN_PASSWORD"))
			if server.Username == "" || server.Password == "" {
				return nil, usagef("--turn needs --turn-user and --turn-password")
			}
		}
	}
	if o.ice.RelayOnly && !relayed {
		return nil, usagef("--relay-only needs --turn")
	}
	cfg.ICE = o.ice

	client := datachannel.OfferClient{Token: cmp.Or(o.token, os.Getenv("QDC_TOKEN"))}
	if u.Scheme == "https" {
		// The web server is the one to prove its name: its answer vouches for the peer.
		client.HTTPClient = &http.Client{Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{
			RootCAs: cfg.RootCAs, ServerName: cfg.ServerName, InsecureSkipVerify: cfg.InsecureSkipVerify, KeyLogWriter: cfg.KeyLog,
		}}}
		cfg.RootCAs = nil
	}
	return client.Dial(ctx, u.String(), cfg)
}
