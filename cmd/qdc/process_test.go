package main_test

import (
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"
)

// patience only keeps a broken test from hanging.
const patience = 2 * time.Minute

func eventually(t *testing.T, done func() bool, explain func() string) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal(explain())
		}
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// transcript collects a stream while the test looks at it.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (s *transcript) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *transcript) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

func (s *transcript) await(t *testing.T, want string) {
	t.Helper()
	eventually(t, func() bool { return strings.Contains(s.String(), want) }, func() string { return "no " + want + " in:\n" + s.String() })
}

// process is a running qdc, which does not outlive its test.
type process struct {
	t        *testing.T
	cmd      *exec.Cmd
	out, log transcript
	done     chan struct{}
}

// prepare returns a process to be adjusted and then launched. A nil out is collected.
func prepare(t *testing.T, in io.Reader, out io.Writer, args ...string) *process {
	p := &process{t: t, cmd: exec.CommandContext(t.Context(), os.Getenv(binaryVariable), args...), done: make(chan struct{})}
	if out == nil {
		out = &p.out
	}
	p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = in, out, &p.log
	p.cmd.Env = append(os.Environ(), "QDC_TOKEN=", "QDC_TURN_PASSWORD=", "SSLKEYLOGFILE=", "QLOGDIR=")
	return p
}

func (p *process) launch() *process {
	p.t.Helper()
	if err := p.cmd.Start(); err != nil {
		p.t.Fatal(err)
	}
	go func() {
		defer close(p.done)
		_ = p.cmd.Wait() // exits looks at the status
	}()
	p.t.Cleanup(func() { <-p.done })
	return p
}

func start(t *testing.T, in io.Reader, out io.Writer, args ...string) *process {
	t.Helper()
	return prepare(t, in, out, args...).launch()
}

func (p *process) running() bool {
	select {
	case <-p.done:
		return false
	default:
		return true
	}
}

// exits waits for the end, and checks the status and stderr.
func (p *process) exits(status int, logged ...string) *process {
	p.t.Helper()
	eventually(p.t, func() bool { return !p.running() }, func() string { return "it does not exit:\n" + p.log.String() })
	if got := p.cmd.ProcessState.ExitCode(); got != status {
		p.t.Errorf("%q: exit status %d, want %d:\n%s", p.cmd.Args[1:], got, status, p.log.String())
	}
	for _, want := range logged {
		if !strings.Contains(p.log.String(), want) {
			p.t.Errorf("%q: stderr lacks %q:\n%s", p.cmd.Args[1:], want, p.log.String())
		}
	}
	return p
}

func (p *process) printed(want string) {
	p.t.Helper()
	if got := p.out.String(); got != want {
		p.t.Errorf("%q: stdout has %d bytes, %.200q; want %d, %.200q", p.cmd.Args[1:], len(got), got, len(want), want)
	}
}

func (p *process) interrupt() *process {
	p.t.Helper()
	if runtime.GOOS == "windows" {
		p.t.Skip("Windows cannot send Ctrl-C to one process")
	}
	if err := p.cmd.Process.Signal(os.Interrupt); err != nil {
		p.t.Fatal(err)
	}
	return p
}

// server is a qdc serve or qdc gateway, with what its ready file says.
type server struct {
	*process
	Addr, Fingerprint, HTTP string
}

func listen(t *testing.T, in io.Reader, out io.Writer, args ...string) *server {
	t.Helper()
	return prepare(t, in, out, args...).listen()
}

func (p *process) listen() *server {
	p.t.Helper()
	file := filepath.Join(p.t.TempDir(), "ready.json")
	p.cmd.Args = append(p.cmd.Args, "--ready-file", file)
	s := &server{process: p.launch()}
	var ready []byte
	eventually(p.t, func() bool {
		var err error
		ready, err = os.ReadFile(file)
		return err == nil || !p.running()
	}, p.log.String)
	if err := json.Unmarshal(ready, s); err != nil {
		p.t.Fatalf("ready file %q: %v\n%s", ready, err, p.log.String())
	}
	return s
}

func echoServer(t *testing.T, flags ...string) *server {
	t.Helper()
	return listen(t, nil, nil, append([]string{"serve", "--echo"}, flags...)...)
}

// gateway starts a gateway to s.
func (s *server) gateway(flags ...string) *server {
	s.t.Helper()
	return listen(s.t, nil, nil, append([]string{"gateway", "--to", s.Addr, "--fingerprint", s.Fingerprint}, flags...)...)
}

// dialArgs has no lingering, since an echo server answers a close after its replies.
func (s *server) dialArgs(flags ...string) []string {
	return append([]string{"dial", s.Addr, "--fingerprint", s.Fingerprint, "--linger", "0"}, flags...)
}

func (s *server) dial(input string, flags ...string) *process {
	s.t.Helper()
	return start(s.t, strings.NewReader(input), nil, s.dialArgs(flags...)...)
}

// echoes checks that a message comes back.
func (s *server) echoes(flags ...string) *process {
	s.t.Helper()
	p := s.dial("hello", flags...).exits(0)
	p.printed("hello")
	return p
}

// openPipe returns a pipe that stays open until the test ends.
func openPipe(t *testing.T) (r, w *os.File) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		r.Close()
		w.Close()
	})
	return r, w
}
