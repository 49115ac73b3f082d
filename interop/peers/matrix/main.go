// Command matrix runs "qdc interop" with the outside peers of implementations.json. Run it
// in interop/peers; its flags are those of "qdc interop".
//
// It builds the Go programs, and installs nothing: it says which peers are missing and how
// to get them, and runs the rest. With CI=true a missing peer is a failure. The peers gather
// on every interface, so they run in a network namespace made for the purpose.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"
	"time"
)

const (
	configFile = "implementations.json"
	// cellTime is twice the default: aiortc alone takes a second of CPU to start.
	cellTime = "60s"
)

// programs maps what is built to its package.
var programs = map[string]string{
	"qdc":              "github.com/datachannel/datachannel/cmd/qdc",
	"pion-endpoint":    "./pion",
	"browser-endpoint": "./browser",
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("matrix: ")
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	run := outside
	if os.Getenv(envDir) != "" {
		run = inside
	}
	err := run(ctx, os.Args[1:])
	stop()
	if exit, ok := err.(*exec.ExitError); ok && exit.ExitCode() > 0 { //nolint:errorlint // a wrapped one has more to say
		os.Exit(exit.ExitCode())
	} else if err != nil {
		log.Fatal(err)
	}
}

// outside builds the programs, which may need the network, and then leaves it.
func outside(ctx context.Context, args []string) error {
	if _, err := os.Stat(configFile); err != nil {
		return fmt.Errorf("run this in interop/peers: %w", err)
	}
	dir, err := os.MkdirTemp("", "matrix-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	for name, pkg := range programs {
		build := passThrough(ctx, "go", "build", "-o", filepath.Join(dir, name), pkg)
		if name == "qdc" {
			build.Dir = "../.." // with the versions that its own module asks for
		}
		if err := build.Run(); err != nil {
			return fmt.Errorf("build %s: %w", pkg, err)
		}
	}

	self, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := passThrough(ctx, self, args...)
	cmd.Env = append(os.Environ(), envDir+"="+dir, "PATH="+dir+string(os.PathListSeparator)+os.Getenv("PATH"))
	if _, err = exec.LookPath("ip"); err != nil {
		err = errors.New("sudo apt-get install iproute2")
	} else if err = startInNamespace(cmd); err == nil {
		return cmd.Wait()
	}
	if err := missing(ctx, "every outside peer", "a network namespace: "+err.Error()); err != nil {
		return err
	}
	return passThrough(ctx, filepath.Join(dir, "qdc"), append([]string{"interop"}, args...)...).Run()
}

// inside runs the matrix with the peers that are installed.
func inside(ctx context.Context, args []string) error {
	if err := setUpNamespace(); err != nil {
		return err
	}
	var (
		absent []error
		skip   []string
		found  = map[string]string{}
	)
	for _, p := range peers {
		if program, ok := p.find(ctx); ok {
			found[p.name] = program
		} else {
			absent, skip = append(absent, missing(ctx, p.name, "installing: "+p.install)), append(skip, "--skip", p.name)
		}
	}
	for _, name := range []string{"chromium", "firefox"} {
		if program, ok := found[name]; ok {
			stop, err := startBrowser(ctx, name, program)
			if err != nil {
				return err
			}
			defer stop()
		}
	}
	args = slices.Concat([]string{"interop", "--config", configFile, "--host", hostAddr, "--timeout", cellTime}, skip, args)
	return cmp.Or(passThrough(ctx, "qdc", args...).Run(), errors.Join(absent...))
}

// missing says that something cannot run. Under CI that is an error.
func missing(ctx context.Context, what, needs string) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	log.Printf("leaving out %s, which needs %s", what, needs)
	if os.Getenv("CI") == "true" {
		return fmt.Errorf("%s is missing, and CI=true", what)
	}
	return nil
}

// passThrough returns a command on our streams, which ctx interrupts so that it cleans up.
func passThrough(ctx context.Context, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	cmd.WaitDelay = 10 * time.Second
	return cmd
}
