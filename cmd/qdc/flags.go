package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

// flagSet is a flag.FlagSet that takes flags before or after the other arguments.
type flagSet struct {
	*flag.FlagSet
	usage string
}

// newFlagSet returns an empty set. usage is the help above the flags: a synopsis such
// as "qdc dial ADDR [flags]", a blank line and a description.
func newFlagSet(usage string) *flagSet {
	set := flag.NewFlagSet("qdc", flag.ContinueOnError)
	set.SetOutput(io.Discard)
	return &flagSet{set, usage}
}

// Package flag names flags with one dash, and our manual with two.
var oneDash = regexp.MustCompile(`(flag |for |defined: |argument: )-(\w)`)

// parse returns the arguments that are not flags. Its error is for the subcommand to
// return: a usageError, or flag.ErrHelp once the help is printed.
func (f *flagSet) parse(args []string, std streams) (positional []string, err error) {
	for {
		if err := f.Parse(args); errors.Is(err, flag.ErrHelp) {
			f.printHelp(std.out)
			return nil, err
		} else if err != nil {
			return nil, usagef("%s", oneDash.ReplaceAllString(err.Error(), "$1--$2"))
		}
		rest := f.Args()
		if taken := len(args) - len(rest); len(rest) == 0 || taken > 0 && args[taken-1] == "--" {
			return append(positional, rest...), nil
		}
		positional, args = append(positional, rest[0]), rest[1:]
	}
}

// given reports whether the command line had the flag.
func (f *flagSet) given(name string) (found bool) {
	f.Visit(func(fl *flag.Flag) { found = found || fl.Name == name })
	return found
}

func (f *flagSet) printHelp(w io.Writer) {
	var b strings.Builder
	f.VisitAll(func(fl *flag.Flag) {
		value, usage := flag.UnquoteUsage(fl)
		if !slices.Contains([]string{"", "0", "0s", "false"}, fl.DefValue) {
			usage += " (default " + fl.DefValue + ")"
		}
		fmt.Fprintf(&b, "\n  %-26s %s", "--"+fl.Name+" "+strings.ToUpper(value), usage)
	})
	fmt.Fprintf(w, "Usage: %s\n%s\n", strings.TrimSpace(f.usage), &b)
}
