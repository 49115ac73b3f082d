//go:build unix

package process

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The program and its children all hold one pipe, which ends with the last of them.
func TestNoChildIsLeft(t *testing.T) {
	for name, c := range map[string]struct {
		script string
		kill   bool
	}{
		"killed":                   {"trap '' TERM INT; sleep 300 & echo >&3; sleep 300", true},
		"exited":                   {"sleep 300 >/dev/null & echo >&3", false},
		"exited, with output held": {"sleep 300 & echo >&3", false},
	} {
		t.Run(name, func(t *testing.T) {
			r, w, err := os.Pipe()
			if err != nil {
				t.Fatal(err)
			}
			defer r.Close()
			_ = r.SetDeadline(time.Now().Add(time.Minute))
			cmd := exec.Command("sh", "-c", c.script)
			cmd.Stdout, cmd.ExtraFiles = io.Discard, []*os.File{w}
			p, err := Start(cmd)
			if w.Close(); err != nil {
				t.Fatal(err)
			}
			p.Feed(make([]byte, 1<<20)) // more than a pipe holds, and never read
			if _, err := r.Read(make([]byte, 1)); err != nil {
				t.Fatal(err)
			}
			if c.kill {
				p.Kill()
			}
			<-p.Done()
			if _, err := r.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
				t.Errorf("a child lives on: %v", err)
			}
		})
	}
}

func TestLines(t *testing.T) {
	var got []string
	lines := &Lines{Max: 8, Handle: func(line []byte, err error) {
		if got = append(got, string(line)); err != nil {
			got = append(got, err.Error())
		}
	}}
	for _, part := range []string{"a\r\n\n b", "c\nd"} {
		_, _ = io.WriteString(lines, part)
	}
	lines.Flush()
	_, err := io.WriteString(lines, "123456789")
	if want := []string{"a", "bc", "d", "123456789", "line too long"}; !slices.Equal(got, want) || !errors.Is(err, ErrLineTooLong) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestLogKeepsStartAndEnd(t *testing.T) {
	log := &Log{Keep: 8}
	_, _ = io.WriteString(log, "first\n"+strings.Repeat("middle\n", 100))
	_, _ = io.WriteString(log, "last\n")
	if got := log.String(); got != "first\n[701 bytes omitted]\nlast\n" {
		t.Errorf("got %q", got)
	}
}
