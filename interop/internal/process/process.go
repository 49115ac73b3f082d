// Package process runs a program that cannot be trusted to read, to be brief, to end
// or to end its children.
package process

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"sync"
	"time"
)

// drainTime is how long the output of a program that has exited is still read, if a
// child of it holds the pipe open.
const drainTime = 2 * time.Second

// Process is a running program, with its children.
type Process struct {
	cmd    *exec.Cmd
	stdin  io.WriteCloser
	feeder sync.WaitGroup
	done   chan struct{}

	mu      sync.Mutex
	changed sync.Cond
	input   [][]byte
	ended   bool // no more input is to come
}

// Start starts cmd, whose standard input it takes over.
func Start(cmd *exec.Cmd) (*Process, error) {
	stdin, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	cmd.WaitDelay = drainTime
	isolate(cmd)
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{cmd: cmd, stdin: stdin, done: make(chan struct{})}
	p.changed.L = &p.mu
	p.feeder.Go(p.feed)
	go func() {
		_ = cmd.Wait() // Status has the outcome
		killTree(cmd.Process, true)
		p.CloseInput()
		p.feeder.Wait()
		close(p.done)
	}()
	return p, nil
}

// Feed queues b for the standard input. It never blocks.
func (p *Process) Feed(b []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.input = append(p.input, b)
	p.changed.Signal()
}

// CloseInput ends the standard input after what is queued.
func (p *Process) CloseInput() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ended = true
	p.changed.Signal()
}

func (p *Process) feed() {
	defer p.stdin.Close()
	for {
		p.mu.Lock()
		for len(p.input) == 0 && !p.ended {
			p.changed.Wait()
		}
		input := p.input
		p.input = nil
		p.mu.Unlock()
		if len(input) == 0 {
			return
		}
		if _, err := p.stdin.Write(bytes.Join(input, nil)); err != nil {
			return
		}
	}
}

// Done is closed once the program has exited and its output has been written.
func (p *Process) Done() <-chan struct{} { return p.done }

// Status returns the exit status, which is -1 after a signal, and the same in words.
// Done must be closed.
func (p *Process) Status() (int, string) {
	return p.cmd.ProcessState.ExitCode(), p.cmd.ProcessState.String()
}

// Kill ends the program and its children, and waits for Done.
func (p *Process) Kill() {
	select {
	case <-p.done:
	default:
		killTree(p.cmd.Process, false)
		<-p.done
	}
}

// ErrLineTooLong is the error of a [Lines] past its limit.
var ErrLineTooLong = errors.New("line too long")

// Lines is a writer that hands on each line that is not blank.
type Lines struct {
	// Max bounds a line. Past it, Handle gets its start with ErrLineTooLong.
	Max int

	// Handle must not keep line.
	Handle func(line []byte, err error)

	partial []byte
}

func (l *Lines) Write(p []byte) (int, error) {
	for part := range bytes.Lines(p) {
		l.partial = append(l.partial, part...)
		if len(l.partial) > l.Max {
			l.Handle(l.partial, ErrLineTooLong)
			l.partial = nil
			return 0, ErrLineTooLong
		}
		if part[len(part)-1] == '\n' {
			l.Flush()
		}
	}
	return len(p), nil
}

// Flush hands on a last line that has no newline.
func (l *Lines) Flush() {
	if line := bytes.TrimSpace(l.partial); len(line) > 0 {
		l.Handle(line, nil)
	}
	l.partial = l.partial[:0]
}

// Log is a writer that keeps the start and the end of what it is given. It is safe
// for concurrent use.
type Log struct {
	// Keep is how many bytes of each are kept.
	Keep int

	mu         sync.Mutex
	head, tail []byte
	omitted    int
}

func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	n := min(len(p), l.Keep-len(l.head))
	l.head, l.tail = append(l.head, p[:n]...), append(l.tail, p[n:]...)
	if over := len(l.tail) - l.Keep; over > 0 {
		l.tail, l.omitted = l.tail[over:], l.omitted+over
	}
	return len(p), nil
}

// String returns what was kept. An omission takes the lines that it cuts.
func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.omitted == 0 {
		return string(l.head) + string(l.tail)
	}
	head, tail := l.head, l.tail
	if i := bytes.LastIndexByte(head, '\n'); i >= 0 {
		head = head[:i]
	}
	if _, rest, _ := bytes.Cut(tail, []byte("\n")); len(rest) > 0 {
		tail = rest
	}
	omitted := l.omitted + len(l.head) - len(head) + len(l.tail) - len(tail)
	return fmt.Sprintf("%s\n[%d bytes omitted]\n%s", head, omitted, tail)
}
