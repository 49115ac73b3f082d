package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
)

// simulate runs those tests of the root package up to their first failure, with the
// seeds that they have in make test.
func simulate(ctx context.Context, tests []string, overlay string) (output string, err error) {
	cmd := exec.CommandContext(ctx, "go", "test", "-overlay="+overlay, "-vet=off", "-count=1", "-failfast", "-timeout=5m",
		"-run=^("+strings.Join(tests, "|")+")$", ".")
	cmd.Env = append(os.Environ(), "SIM_SEEDS=", "SIM_FIRST_SEED=")
	out, err := cmd.CombinedOutput()
	return string(out), err
}

// catch is the simulation's report of a failure.
type catch struct{ seed, verdict string }

// try runs the simulation with f in place.
func try(ctx context.Context, f fault) (catch, error) {
	dir, err := os.MkdirTemp("", "fault")
	if err != nil {
		return catch{}, err
	}
	defer os.RemoveAll(dir)
	overlay, err := f.writeOverlay(dir)
	if err != nil {
		return catch{}, err
	}
	return judge(simulate(ctx, []string{f.test}, overlay))
}

// seedLine leaves out the source lines that lead a verdict.
var seedLine = regexp.MustCompile(`(?m)^\s+\w+\.go:\d+: seed (\d+): (?:\w+\.go:\d+(?: > |: ))*(.*)$`)

// judge takes the result of simulate. A build error, a crash or a timeout is no
// catch, since it names no seed.
func judge(output string, failure error) (catch, error) {
	if failure == nil {
		return catch{}, errors.New("every seed passed")
	}
	m := seedLine.FindStringSubmatch(output)
	if m == nil {
		return catch{}, fmt.Errorf("go test failed without naming a seed: %w\n%.3000s", failure, output)
	}
	return catch{seed: m[1], verdict: m[2]}, nil
}
