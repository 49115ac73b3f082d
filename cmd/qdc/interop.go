package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/datachannel/datachannel/internal/printable"
	"github.com/datachannel/datachannel/interop"
)

func init() {
	commands["interop"] = command{"run the interop matrix, or one endpoint of it", runInterop}
}

const interopUsage = `qdc interop [flags]
       qdc interop ADDR|URL [flags]
       qdc interop endpoint

Runs pairs of endpoint programs through every case, and prints who can talk to whom.
Alone it pairs our own endpoints, on loopback. --config adds other implementations.
Given the address of an echo server, or its URL for offers, it runs our client against that.
The exit status is 1 if a cell fails, other than by a known fault of a peer.`

const endpointUsage = `qdc interop endpoint

Is our endpoint of the interop matrix. The runner sets ROLE, TESTCASE, PROTOCOL and the
addresses in the environment, writes commands to stdin, and reads events from stdout.
The exit status is 127 for an unsupported case. docs/interop.md has the contract.`

func runInterop(ctx context.Context, args []string, std streams) error {
	if len(args) > 0 && args[0] == "endpoint" {
		return runEndpoint(ctx, args[1:], std)
	}
	var o interop.Options
	pattern := func(to **regexp.Regexp) func(string) error {
		return func(s string) (err error) {
			if *to != nil { // given before
				s = "(?:" + (*to).String() + ")|(?:" + s + ")"
			}
			*to, err = regexp.Compile(s)
			return err
		}
	}
	flags := newFlagSet(interopUsage)
	asJSON := flags.Bool("json", false, "print JSON in place of the table")
	html := flags.String("html", "", "also write a web page to this `file`")
	flags.StringVar(&o.LogDir, "logs", "", "write each cell's logs, key log and packet capture under this `dir`")
	flags.StringVar(&o.File, "config", "", "add the implementations in this JSON `file`")
	flags.BoolVar(&o.Cross, "cross", false, "pair those with each other too")
	flags.Func("pairs", "run only the pairs whose name matches this `regexp`", pattern(&o.Pairs))
	flags.Func("skip", "leave out the pairs whose name matches this `regexp`", pattern(&o.SkipPairs))
	flags.Func("cases", "run only the cases whose name matches this `regexp`", pattern(&o.Cases))
	flags.StringVar(&o.EchoFingerprint, "fingerprint", "", "the `fingerprint` of the echo server")
	flags.StringVar(&o.EchoProtocol, "protocol", "auto", "the echo server's `protocol`: qdc-04, qdc-04-ext, quicdc, sctp or auto")
	flags.TextVar(&o.Host, "host", netip.MustParseAddr("127.0.0.1"), "the local `ip` of all traffic")
	flags.DurationVar(&o.Timeout, "timeout", 30*time.Second, "the time limit of each cell")
	flags.IntVar(&o.Jobs, "jobs", 0, "run `n` cells at once (default 4 per CPU, up to 16)")
	positional, err := flags.parse(args, std)
	if err != nil {
		return err
	}
	if err := checkInteropUsage(flags, positional, &o); err != nil {
		return err
	}
	if o.QDC, err = os.Executable(); err != nil {
		return err
	}

	if *asJSON {
		o.JSON = std.out
	} else {
		o.Table, o.Color = std.out, isTerminal(std.out) && os.Getenv("NO_COLOR") == ""
	}
	var page bytes.Buffer
	if *html != "" {
		if err := checkWritable(*html); err != nil {
			return err
		}
		o.HTML = &page
	}
	o.Progress = interopProgress(std.err)
	err = interop.Run(ctx, o)
	if page.Len() > 0 {
		err = errors.Join(err, os.WriteFile(*html, page.Bytes(), 0o644))
	}
	return err
}

func checkInteropUsage(flags *flagSet, positional []string, o *interop.Options) error {
	if len(positional) == 1 {
		o.Echo = positional[0]
	}
	switch {
	case len(positional) > 1:
		return usagef("unexpected argument %q", positional[1])
	case len(positional) == 1 && !strings.Contains(o.Echo, ":"):
		return usagef("%q is neither \"endpoint\" nor an echo server's HOST:PORT or URL", o.Echo)
	case o.Echo == "" && (flags.given("fingerprint") || flags.given("protocol")):
		return usagef("--fingerprint and --protocol need the address of an echo server")
	case o.Echo != "" && o.File != "":
		return usagef("give either --config or an echo server")
	case o.Echo != "" && o.EchoFingerprint == "" && !strings.Contains(o.Echo, "://"):
		return usagef("an echo server's address needs --fingerprint")
	case o.Cross && o.File == "":
		return usagef("--cross needs --config")
	case o.Timeout <= 0 || o.Jobs < 0:
		return usagef("--timeout and --jobs must be positive")
	default:
		return nil
	}
}

// checkWritable finds out before a long run that its outcome could not be written.
func checkWritable(name string) error {
	_, missing := os.Lstat(name)
	f, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	if err = f.Close(); missing != nil {
		err = os.Remove(name)
	}
	return err
}

// interopProgress draws a bar on a terminal, and elsewhere prints a line for each tenth.
func interopProgress(w io.Writer) func(done, failed, total int) {
	const width = 30
	terminal := isTerminal(w)
	return func(done, failed, total int) {
		text := fmt.Sprintf("%d of %d cells, %d failed", done, total, failed)
		switch filled := width * done / total; {
		case terminal && done == total:
			fmt.Fprint(w, "\r\x1b[K")
		case terminal:
			fmt.Fprintf(w, "\r%s%s %s\x1b[K", strings.Repeat("█", filled), strings.Repeat("░", width-filled), text)
		case 10*done/total > 10*(done-1)/total:
			fmt.Fprintln(w, text)
		}
	}
}

func runEndpoint(ctx context.Context, args []string, std streams) error {
	positional, err := newFlagSet(endpointUsage).parse(args, std)
	if err != nil {
		return err
	}
	if len(positional) > 0 {
		return usagef("unexpected argument %q", positional[0])
	}
	err = interop.Endpoint(ctx, std.in, std.out, std.err)
	if errors.Is(err, errors.ErrUnsupported) {
		// The runner shows the last line as the reason.
		fmt.Fprintln(std.err, printable.Line(err.Error()))
		return exitError{status: exitUnsupported}
	}
	return err
}
