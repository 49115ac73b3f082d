// Command qdc serves, dials, bridges, measures and tests data channels.
//
// Data goes to stdout and all else to stderr. The exit status is 0 when done, 1 after
// a failure, 2 for wrong usage and 127 for an unsupported interop case. "qdc help"
// lists the subcommands.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"golang.org/x/term"

	"github.com/datachannel/datachannel/internal/printable"
)

// command is a subcommand. The ctx of run ends at the first Ctrl-C.
type command struct {
	summary string
	run     func(ctx context.Context, args []string, std streams) error
}

// commands has the subcommands by name. Each file adds its own in an init function.
var commands = map[string]command{}

// streams are the standard streams of a subcommand.
type streams struct {
	in       io.Reader
	out, err io.Writer
}

// isTerminal reports whether a stream is a terminal.
func isTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

const (
	exitFailed      = 1
	exitUsage       = 2
	exitUnsupported = 127
)

// usageError is a mistake on the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// exitError ends the program with a status of its own. A nil err prints nothing.
type exitError struct {
	status int
	err    error
}

func (e exitError) Error() string {
	if e.err == nil {
		return fmt.Sprint("exit status ", e.status)
	}
	return e.err.Error()
}

func (e exitError) Unwrap() error { return e.err }

func main() {
	os.Exit(run(interruptible(), os.Args[1:], streams{os.Stdin, os.Stdout, os.Stderr}))
}

// run runs a command line and returns its exit status.
func run(ctx context.Context, args []string, std streams) int {
	if len(args) == 0 {
		printHelp(std.err)
		return exitUsage
	}
	name, args := args[0], args[1:]
	if slices.Contains([]string{"help", "-h", "-help", "--help"}, name) {
		if len(args) == 0 {
			printHelp(std.out)
			return 0
		}
		name, args = args[0], append(slices.Clone(args[1:]), "--help")
	}
	cmd, ok := commands[name]
	if !ok {
		fmt.Fprintf(std.err, "qdc: unknown command %q\n\n", name)
		printHelp(std.err)
		return exitUsage
	}

	err := cmd.run(ctx, args, std)
	if err == nil || errors.Is(err, flag.ErrHelp) {
		return 0
	}
	exit, ownStatus := errors.AsType[exitError](err)
	if !ownStatus || exit.err != nil {
		fmt.Fprintf(std.err, "qdc %s: %s\n", name, printable.Line(err.Error()))
	}
	if ownStatus {
		return exit.status
	}
	if _, wrongUsage := errors.AsType[usageError](err); wrongUsage {
		fmt.Fprintf(std.err, "Run 'qdc %s --help' for usage.\n", name)
		return exitUsage
	}
	return exitFailed
}

func printHelp(w io.Writer) {
	var b strings.Builder
	b.WriteString("qdc carries data channels over QUIC, or over SCTP as browsers do.\n\nUsage: qdc COMMAND [flags]\n\n")
	for _, name := range slices.Sorted(maps.Keys(commands)) {
		fmt.Fprintf(&b, "  %-8s %s\n", name, commands[name].summary)
	}
	fmt.Fprintf(w, "%s\nRun 'qdc COMMAND --help' for its flags.\n", &b)
}
