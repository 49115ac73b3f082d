package main_test

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

// openTerminal returns a pseudo-terminal, its keyboard and what it has shown.
func openTerminal(t *testing.T) (terminal *os.File, keyboard io.Writer, screen *transcript) {
	master := must(os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0))
	if err := unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0); err != nil {
		t.Fatal(err)
	}
	name := fmt.Sprint("/dev/pts/", must(unix.IoctlGetInt(int(master.Fd()), unix.TIOCGPTN)))
	terminal, screen = must(os.OpenFile(name, os.O_RDWR|unix.O_NOCTTY, 0)), new(transcript)
	var showing sync.WaitGroup
	showing.Go(func() { _, _ = io.Copy(screen, master) }) // it fails when the last user leaves
	t.Cleanup(func() {
		terminal.Close()
		showing.Wait()
		master.Close()
	})
	return terminal, master, screen
}

func TestPeerTextIsEscapedOnATerminal(t *testing.T) {
	t.Parallel()
	const text = "\x1b[2J\u009b\u202e\a"
	terminal, _, screen := openTerminal(t)
	p := prepare(t, terminal, terminal, "serve", "--once", "--verbose")
	p.cmd.Stderr = terminal
	s := p.listen()
	s.dial("message"+text, "--label", "label\n"+text).exits(0)
	s.exits(0)
	screen.await(t, `message\x1b[2J\u009b\u202e\x07`)
	screen.await(t, `label\n\x1b[2J\u009b\u202e`)
	if strings.ContainsAny(screen.String(), "\x1b\u009b\u202e\a") {
		t.Errorf("the terminal got %q", screen.String())
	}
}

func TestChatEndsWellWhenTheServerLeaves(t *testing.T) {
	t.Parallel()
	terminal, keyboard, screen := openTerminal(t)
	s := listen(t, strings.NewReader("welcome\n"), nil, "serve")
	p := start(t, terminal, terminal, s.dialArgs()...)
	screen.await(t, "welcome")
	must(io.WriteString(keyboard, "thanks\n"))
	s.out.await(t, "thanks\n")
	s.interrupt().exits(0)
	p.exits(0)
}

func TestProgressOnlyOnATerminal(t *testing.T) {
	t.Parallel()
	s := echoServer(t)
	terminal, _, screen := openTerminal(t)
	in, w := openPipe(t)
	p := prepare(t, in, io.Discard, s.dialArgs()...)
	p.cmd.Stderr = terminal
	p.launch()
	must(io.Copy(w, noise(3<<20)))
	screen.await(t, "Mbit/s")
	w.Close()
	p.exits(0)
	screen.await(t, "sent 3.0 MiB, received 3.0 MiB\r\n")

	if log := s.echoes().log.String(); strings.Count(log, "\n") != 1 || strings.Contains(log, "\r") {
		t.Errorf("stderr is no terminal, yet got %q", log)
	}
}
