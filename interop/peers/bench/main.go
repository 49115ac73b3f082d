// Command bench measures our transports beside pion/webrtc, and sets each figure
// beside the project's target for it. docs/benchmark.md describes the method.
//
// It exits with 1 if a measurement fails, and with 2 for wrong usage. A missed target
// is a result, not a failure.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"runtime/pprof"
	"strings"
	"time"

	"github.com/datachannel/datachannel/internal/bench"
	"github.com/datachannel/datachannel/internal/bench/report"
	"github.com/datachannel/datachannel/internal/bench/units"
	"github.com/datachannel/datachannel/internal/printable"
)

type options struct {
	rows, subjects         *regexp.Regexp
	runs                   int
	duration               time.Duration
	list                   bool
	cpuProfile, memProfile string
	output                 report.Output
}

var everything = regexp.MustCompile("")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	context.AfterFunc(ctx, stop) // a second Ctrl-C kills
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) (status int) {
	o, err := parse(args, stderr)
	if errors.Is(err, flag.ErrHelp) {
		return 0
	} else if err != nil {
		return 2
	}
	plan := o.plan()
	if len(plan.Rows) == 0 {
		fmt.Fprintln(stderr, "bench: no row matches --rows and --subjects; --list shows them")
		return 2
	}
	if o.list {
		for _, row := range plan.Rows {
			fmt.Fprintf(stdout, "%-40s %s\n", row.Name(), strings.Join(subjectNames(row), " "))
		}
		return 0
	}
	if err := o.measure(ctx, plan, strings.Join(args, " "), stdout, stderr); err != nil {
		fmt.Fprintln(stderr, "bench:", printable.Line(err.Error()))
		return 1
	}
	return 0
}

// parse prints its own errors.
func parse(args []string, stderr io.Writer) (*options, error) {
	o := &options{rows: everything, subjects: everything}
	f := flag.NewFlagSet("bench", flag.ContinueOnError)
	f.SetOutput(stderr)
	f.Func("rows", "only the rows whose names contain this `regexp`, such as loopback/16KiB", func(s string) (err error) {
		o.rows, err = regexp.Compile("(?i)" + s)
		return err
	})
	f.Func("subjects", "only the subjects whose whole names match this `regexp`, such as 'sctp|dtls'", func(s string) (err error) {
		o.subjects, err = regexp.Compile("^(?:" + s + ")$")
		return err
	})
	f.IntVar(&o.runs, "runs", targetRuns, "the `number` of runs of each subject")
	f.Func("duration", "the `time` of each run, such as 2s", func(s string) (err error) {
		o.duration, err = units.ParseDuration(s, time.Hour)
		return err
	})
	f.BoolVar(&o.list, "list", false, "print the rows and their subjects, and measure nothing")
	f.StringVar(&o.cpuProfile, "cpuprofile", "", "write a CPU profile to this `file`")
	f.StringVar(&o.memProfile, "memprofile", "", "write a profile of allocations to this `file`")
	f.BoolVar(&o.output.JSON, "json", false, "print JSON, not a table")
	f.StringVar(&o.output.JSONFile, "json-file", "", "also write JSON to this `file`")
	f.StringVar(&o.output.HTMLFile, "html", "", "also write a report with plots to this `file`")
	f.StringVar(&o.output.SVGDir, "svg", "", "also write each plot to a file in this `directory`")
	err := f.Parse(args)
	if err == nil && (f.NArg() > 0 || o.runs < 1) {
		err = errors.New("bench: want only flags, and one run or more, such as --rows loopback --runs 3")
		fmt.Fprintln(stderr, err)
	}
	return o, err
}

func (o *options) measure(ctx context.Context, plan bench.Plan, args string, stdout, stderr io.Writer) error {
	if err := o.output.Check(); err != nil {
		return err
	}
	stopProfiles, err := o.startProfiles()
	if err != nil {
		return err
	}
	r, failure := bench.Run(ctx, plan, func(p bench.Progress) { fmt.Fprintln(stderr, report.ProgressLine(p)) })
	r.Command, r.Targets = strings.TrimSpace("go run ./bench "+args), judge(r.Results)
	return errors.Join(failure, stopProfiles(), o.output.Write(stdout, r))
}

func (o *options) startProfiles() (stop func() error, err error) {
	var cpu, mem *os.File
	stop = func() (err error) {
		if cpu != nil {
			pprof.StopCPUProfile()
			err = cpu.Close()
		}
		if mem != nil {
			err = errors.Join(err, pprof.Lookup("allocs").WriteTo(mem, 0), mem.Close())
		}
		return err
	}
	if o.memProfile != "" {
		mem, err = os.Create(o.memProfile)
	}
	if err == nil && o.cpuProfile != "" {
		if cpu, err = os.Create(o.cpuProfile); err == nil {
			err = pprof.StartCPUProfile(cpu)
		}
	}
	if err != nil {
		return nil, errors.Join(err, stop())
	}
	return stop, nil
}
