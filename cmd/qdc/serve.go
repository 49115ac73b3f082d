package main

import (
	"cmp"
	"context"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/accept"
	"github.com/datachannel/datachannel/internal/echo"
	"github.com/datachannel/datachannel/internal/pipe"
)

func init() {
	commands["serve"] = command{"accept connections, and join them to stdin and stdout or echo", runServe}
}

const serveUsage = `qdc serve [flags]

Serves QDC and SCTP on one UDP port, and prints the qdc dial line that reaches it.
Messages from every channel go to stdout, and stdin goes to every open channel. The end
of stdin closes nothing.`

func runServe(ctx context.Context, args []string, std streams) error {
	var conn connFlags
	var listen listenFlags
	f := newFlagSet(serveUsage)
	conn.define(f)
	listen.define(f)
	echoing := f.Bool("echo", false, "return every message on its channel, and leave stdin and stdout alone")
	once := f.Bool("once", false, "exit after one connection, with status 0 if it ended cleanly")
	lines := f.Bool("lines", false, "send each line as a text message, and print each message as a line")
	if err := listen.parse(f, args, std); err != nil {
		return err
	}

	log := &console{w: std.err}
	cfg, done, err := conn.config(log)
	if err != nil {
		return err
	}
	defer done()
	cfg.HalfClose = *echoing
	station, err := listen.start(*cfg, nil, log)
	if err != nil {
		return err
	}
	defer station.stop()

	serve := accept.All
	if *once {
		serve = accept.One
	}
	if *echoing {
		return serve(ctx, station, logged(ctx, log, func(conn channel.Conn) error {
			return echo.Serve(untilAborted(ctx), conn)
		}))
	}

	joined, stopProgress := log.pipeStreams(std, *lines)
	defer stopProgress()
	server := pipe.NewServer(untilAborted(ctx), joined)
	accepting, stop := context.WithCancel(ctx)
	defer stop()
	context.AfterFunc(server.Context(), stop)
	err = serve(accepting, station, logged(ctx, log, server.Serve))
	return cmp.Or(server.Close(), err)
}
