// Faults checks that the simulation can fail. It puts one mistake at a time into the
// engines or the Bridge, through go test -overlay so that no source file changes, and
// demands that the simulation fails and names a seed.
//
// Run it in the module's root, as make faults does. Arguments choose faults by name.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, os.Args[1:])
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "faults:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, names []string) error {
	chosen, err := choose(names)
	if err != nil {
		return err
	}
	// A simulation that fails anyway would seem to catch everything.
	var tests []string
	for _, f := range chosen {
		if _, err := f.apply("."); err != nil {
			return err
		}
		tests = append(tests, f.test)
	}
	if output, err := simulate(ctx, slices.Compact(slices.Sorted(slices.Values(tests))), ""); err != nil {
		return fmt.Errorf("the simulation fails without a fault: %w\n%s", err, output)
	}

	missed := 0
	for _, f := range chosen {
		c, err := try(ctx, f)
		switch {
		case ctx.Err() != nil:
			return errors.New("interrupted")
		case err != nil:
			missed++
			fmt.Printf("MISSED  %-26s %s: %v\n", f.name, f.test, err)
		default:
			fmt.Printf("caught  %-26s %s, seed %s: %.120s\n", f.name, f.test, c.seed, c.verdict)
		}
	}
	if missed > 0 {
		return fmt.Errorf("%d of %d were not caught", missed, len(chosen))
	}
	fmt.Printf("all %d were caught\n", len(chosen))
	return nil
}

func choose(names []string) ([]fault, error) {
	if len(names) == 0 {
		return faults, nil
	}
	var chosen []fault
	for _, name := range names {
		i := slices.IndexFunc(faults, func(f fault) bool { return f.name == name })
		if i < 0 {
			return nil, fmt.Errorf("%s has no fault named %q", listFile, name)
		}
		chosen = append(chosen, faults[i])
	}
	return chosen, nil
}
