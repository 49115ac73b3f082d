package main

import (
	"cmp"
	"context"
	"crypto/tls"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/accept"
	"github.com/datachannel/datachannel/internal/gateway"
	"github.com/datachannel/datachannel/qdc"
)

func init() {
	commands["gateway"] = command{"join SCTP peers and browsers to a QDC server", runGateway}
}

const gatewayUsage = `qdc gateway --to ADDR --fingerprint FP [flags]

Gives each client its own connection to the QDC server at ADDR, and joins the two
channel by channel. --dialect, --alpn, --fingerprint, --ca and --insecure concern the
server, and --transport the clients. The certificate is presented to both.`

func runGateway(ctx context.Context, args []string, std streams) error {
	var conn connFlags
	var listen listenFlags
	var trust trustFlags
	f := newFlagSet(gatewayUsage)
	conn.define(f)
	listen.define(f)
	trust.define(f)
	to := f.String("to", "", "the QDC server's `addr`ess")
	switch err := listen.parse(f, args, std); {
	case err != nil:
		return err
	case *to == "":
		return usagef("give the server's address with --to")
	case trust.chosen() == 0:
		return usagef("give the server's --fingerprint, or its authority with --ca")
	}
	if err := checkHostPort("--to", *to); err != nil {
		return err
	}
	conn.dialect = cmp.Or(conn.dialect, "ext")

	log := &console{w: std.err}
	cfg, done, err := conn.config(log)
	if err != nil {
		return err
	}
	defer done()
	gateway.Configure(cfg)
	if len(cfg.Certificates) == 0 {
		cert, err := datachannel.NewCertificate()
		if err != nil {
			return err
		}
		cfg.Certificates = []tls.Certificate{cert}
	}
	near, far := *cfg, *cfg
	near.ALPN, near.Dialect, near.Extensions = nil, qdc.Draft, false
	far.Transports, far.HandshakeTimeout = []channel.Transport{channel.QDC}, gateway.DialTimeout
	far.Extensions = cfg.Extensions && (len(conn.alpn) == 0 || f.given("dialect"))
	if err := trust.apply(&far); err != nil {
		return err
	}

	g := gateway.New(func(ctx context.Context) (channel.Conn, error) { return datachannel.Dial(ctx, *to, &far) }, log.logf)
	defer g.Close()
	station, err := listen.start(near, g.Offers, log)
	if err != nil {
		return err
	}
	defer station.stop()
	return accept.All(ctx, station, logged(ctx, log, func(client channel.Conn) error {
		return g.Serve(untilAborted(ctx), client)
	}))
}
