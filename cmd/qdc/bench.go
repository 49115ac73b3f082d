package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/datachannel/datachannel/internal/bench"
	"github.com/datachannel/datachannel/internal/bench/report"
	"github.com/datachannel/datachannel/internal/bench/units"
)

const benchUsage = `qdc bench [ADDR] [flags]

Measures both transports side by side, and checks every byte at the receiver.
With no flags it needs nothing else and ends within 30 s. --size, --rtt, --rate
and --loss measure one point instead; the last three emulate a path. With ADDR
it measures against a "qdc serve --echo" there.`

func init() {
	commands["bench"] = command{"measure speed, latency and memory", runBench}
}

const (
	// maxBenchRTT lets SCTP over ICE connect within its handshake timeout.
	maxBenchRTT      = 2 * time.Second
	maxBenchDuration = time.Hour
	maxBenchRuns     = 1000
)

type benchFlags struct {
	options               bench.Options
	path                  bench.Path
	transport, congestion string
	trust                 trustFlags
	output                report.Output
}

func (b *benchFlags) define(f *flagSet) {
	f.Func("size", "the message `size`, such as 64, 16k or 16KiB", func(s string) (err error) {
		b.options.Size, err = units.ParseSize(s)
		return err
	})
	f.Func("rtt", "the round-trip `time` of the path, such as 50ms", func(s string) (err error) {
		b.path.RTT, err = units.ParseDuration(s, maxBenchRTT)
		return err
	})
	f.Func("rate", "the `rate` of the path, such as 100mbit; unlimited by default", func(s string) (err error) {
		b.path.Rate, err = units.ParseRate(s)
		return err
	})
	f.Func("loss", "the `share` of packets lost each way, such as 1% or 0.01", func(s string) (err error) {
		b.path.Loss, err = units.ParseLoss(s)
		return err
	})
	f.Func("duration", "the `time` of each run, such as 8s", func(s string) (err error) {
		if b.options.Duration, err = units.ParseDuration(s, maxBenchDuration); err == nil && b.options.Duration == 0 {
			err = errors.New("want more than zero, such as 8s")
		}
		return err
	})
	f.Func("runs", "the `number` of runs of each subject", func(s string) (err error) {
		if b.options.Runs, err = parseBetween(s, 1, maxBenchRuns); err != nil {
			err = fmt.Errorf("%w, such as 5", err)
		}
		return err
	})
	f.oneOf(&b.transport, "transport", "the `transport`: auto (both, the default), qdc or sctp", "auto", "qdc", "sctp")
	f.oneOf(&b.congestion, "congestion", "the only `controller` for SCTP: cubic or bbr", "cubic", "bbr")
	f.BoolVar(&b.options.Full, "full", false, "every size and path, memory and scaling; takes about 10 minutes")
	f.BoolVar(&b.output.JSON, "json", false, "print JSON, not a table")
	f.StringVar(&b.output.HTMLFile, "html", "", "also write a report with plots to this `file`")
	f.StringVar(&b.output.SVGDir, "svg", "", "also write each plot to a file in this `directory`")
	b.trust.define(f)
}

// parse fills in the options, and reaches nothing outside.
func (b *benchFlags) parse(args []string, std streams) error {
	f := newFlagSet(benchUsage)
	b.define(f)
	args, err := f.parse(joinFingerprints(args), std)
	emulated := slices.ContainsFunc([]string{"rtt", "rate", "loss"}, f.given)
	switch {
	case err != nil:
		return err
	case len(args) > 1:
		return usagef("give at most one address, such as 127.0.0.1:4433; got %q", args)
	case b.options.Full && (emulated || f.given("size")):
		return usagef("--full has its own sizes and paths: leave out --size, --rtt, --rate and --loss")
	case b.transport == "qdc" && b.congestion != "":
		return usagef("--congestion is for SCTP: QUIC always has Reno")
	case len(args) == 1 && emulated:
		return usagef("--rtt, --rate and --loss emulate a path: they cannot go with an address")
	case len(args) == 0 && (b.trust.chosen() > 0 || b.trust.serverName != ""):
		return usagef("a server can only be authenticated if its address is given, such as 127.0.0.1:4433")
	}
	if emulated {
		b.options.Path = &b.path
	}
	if b.transport != "sctp" {
		b.options.Variants = []bench.Variant{bench.QDC, bench.QDCExt}
	}
	if b.transport != "qdc" {
		b.options.Variants = append(b.options.Variants, map[string][]bench.Variant{
			"": {bench.SCTP, bench.SCTPBBR}, "cubic": {bench.SCTP}, "bbr": {bench.SCTPBBR},
		}[b.congestion]...)
	}
	if len(args) == 0 {
		return nil
	}
	if err := checkHostPort("address", args[0]); err != nil {
		return err
	}
	b.options.Remote = &bench.Remote{Addr: args[0]}
	return b.trust.apply(&b.options.Remote.Config)
}

func runBench(ctx context.Context, args []string, std streams) error {
	var b benchFlags
	if err := b.parse(args, std); err != nil {
		return err
	}
	if err := b.output.Check(); err != nil {
		return err
	}
	log := &console{w: std.err}
	if remote := b.options.Remote; remote != nil {
		spoken, err := remote.Probe(ctx, b.options.Variants)
		if err != nil {
			return cmp.Or(context.Cause(ctx), b.trust.advise(err, &remote.Config))
		}
		if len(spoken) < len(b.options.Variants) {
			log.logf("the server takes only %s", strings.Trim(fmt.Sprint(spoken), "[]"))
		}
		b.options.Variants = spoken
	}

	r, failure := bench.Run(ctx, b.options.Plan(), func(p bench.Progress) {
		if isTerminal(std.err) {
			log.setProgress(report.ProgressLine(p))
		} else if p.Run == 1 {
			log.logf("%s", report.ProgressLine(p))
		}
	})
	log.setProgress("")
	r.Command = "qdc bench"
	for _, arg := range args {
		r.Command += " " + shellWord(arg)
	}
	return errors.Join(failure, b.output.Write(std.out, r))
}
