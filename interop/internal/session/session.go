// Package session runs one cell of the matrix. It starts a pair's endpoints, joins
// them through an emulated path, and lets a case's script command them.
//
// The runner makes up every payload, so an endpoint can report one only if it has
// arrived. Each report is checked as it comes in against what the other side was told
// to send; a script need only say what to do and what to wait for.
package session

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/datachannel/datachannel/interop/internal/contract"
	"github.com/datachannel/datachannel/interop/internal/process"
	"github.com/datachannel/datachannel/interop/internal/report"
	"github.com/datachannel/datachannel/interop/internal/roster"
)

const (
	// logKeep bounds a log at twice this, which keeps a page of 600 cells to a few MB.
	logKeep = 4 << 10
	// declareTime is how long an endpoint that has hung up on its peer may take to exit
	// as unsupported.
	declareTime = 2 * time.Second
)

// Config describes a cell.
type Config struct {
	Pair roster.Pair
	Case string

	// QDC is the path of the command, for its gateway.
	QDC string

	// Host is the local address of the endpoints and the path.
	Host netip.Addr

	Identity *Identity
	Timeout  time.Duration

	// Dir is an empty directory for the cell's files.
	Dir string

	// Capture keeps the path's packets.
	Capture bool
}

// Session is a running cell. It has one goroutine, the script's. After the first
// failure every method returns at once, so scripts need no error handling.
type Session struct {
	// Client is the client or the offerer. Server is nil if it is an echo server.
	Client, Server *Side

	// Path is the network between the client and its peer.
	Path *Path

	Config
	ctx        context.Context
	start      time.Time
	transcript process.Log
	events     chan event
	over       chan struct{} // closed when nobody takes events any more
	tasks      sync.WaitGroup
	started    []*Side
	channels   []*Channel
	byLabel    map[string]*Channel
	notes      []string
	failure    string

	arrivals, arrivedBytes int

	ending    bool // the connection is meant to end
	breaking  bool // it is meant to fail
	finishing bool // the script is over
}

// event is something that a goroutine needs done in the script's.
type event func()

// Run runs script, and returns the verdict when every process of the cell has ended.
func Run(ctx context.Context, cfg Config, script func(*Session)) report.Cell {
	ctx, cancel := context.WithTimeout(ctx, cfg.Timeout)
	defer cancel()
	s := &Session{
		Config: cfg, ctx: ctx, start: time.Now(), transcript: process.Log{Keep: logKeep},
		events: make(chan event, 64), over: make(chan struct{}), byLabel: map[string]*Channel{},
	}
	script(s)
	s.checkPath()
	s.finish()

	cancel()
	close(s.over)
	for _, side := range s.started {
		side.process.Kill()
	}
	s.tasks.Wait()
	if s.Path != nil {
		s.Path.relay.Close()
	}
	return s.cell()
}

// finish ends the endpoints' input. After a success they must exit cleanly, and what
// they report meanwhile is still checked.
func (s *Session) finish() {
	s.finishing = true
	for _, side := range s.started {
		side.process.CloseInput()
	}
	grace := time.After(declareTime)
	for _, side := range s.started {
		if side.gateway || side.dismissed {
			continue
		}
		s.Await(func() bool { return side.exited }, "%s to exit at the end of its input", side)
		// Its peer may have noticed that it gave up before we did.
		for waiting := !side.connected && !side.faulty; waiting && !side.exited && s.declared() == nil; {
			select {
			case e := <-s.events:
				e()
			case <-grace:
				return
			}
		}
	}
}

func (s *Session) declared() *Side {
	for _, side := range s.started {
		if side.unsupported {
			return side
		}
	}
	return nil
}

func (s *Session) cell() report.Cell {
	c := report.Cell{Case: s.Case, Status: report.Passed, Seconds: time.Since(s.start).Round(time.Millisecond).Seconds()}
	if side := s.declared(); side != nil {
		c.Status, c.Reason = report.Unsupported, side.name+": "+side.lastWords("gave no reason")
	} else if s.Failed() {
		c.Status, c.Reason = report.Failed, s.failure
		c.KnownFault, _ = s.Pair.Excuse(s.Case, s.failure)
	} else {
		if s.Path != nil {
			s.Notef("%d messages of %d B in all arrived over %s", s.arrivals, s.arrivedBytes, s.Path.transport())
		}
		c.Reason = strings.Join(s.notes, "; ")
	}
	if s.Path != nil {
		s.logf("path: %v", s.Path)
		c.Capture = s.Path.capture
	}
	c.Logs = []report.Log{{Name: "runner", Text: s.transcript.String()}}
	for _, side := range s.started {
		if text := side.stderr.String(); text != "" {
			c.Logs = append(c.Logs, report.Log{Name: side.String(), Text: text})
		}
		c.KeyLog += readKeyLog(side.keyLog, c.KeyLog)
	}
	return c
}

// readKeyLog returns the lines of a key log that known lacks.
func readKeyLog(name, known string) (lines string) {
	const maxKeyLog = 64 << 10
	if info, err := os.Stat(name); err != nil || !info.Mode().IsRegular() || info.Size() > maxKeyLog {
		return ""
	}
	text, _ := os.ReadFile(name)
	for line := range strings.Lines(string(text)) {
		if line = strings.TrimSpace(line) + "\n"; !strings.Contains(known, line) {
			lines += line
		}
	}
	return lines
}

func (s *Session) logf(format string, args ...any) {
	fmt.Fprintf(&s.transcript, "%6.3f %s\n", time.Since(s.start).Seconds(), fmt.Sprintf(format, args...))
}

// Notef adds to the reason of a pass.
func (s *Session) Notef(format string, args ...any) {
	s.notes = append(s.notes, fmt.Sprintf(format, args...))
}

// Failf fails the cell, unless it has failed already.
func (s *Session) Failf(format string, args ...any) {
	if !s.Failed() {
		s.failure = fmt.Sprintf(format, args...)
		s.logf("stopped: %s", s.failure)
	}
}

// Failed reports whether the cell has failed.
func (s *Session) Failed() bool { return s.failure != "" }

// Await takes in events until done. The rest says what for, and is formatted only if
// time runs out.
func (s *Session) Await(done func() bool, format string, args ...any) {
	for !s.Failed() && !done() {
		select {
		case e := <-s.events:
			e()
		case <-s.ctx.Done():
			if errors.Is(s.ctx.Err(), context.DeadlineExceeded) {
				s.Failf("waited in vain for %s (time limit %v)", fmt.Sprintf(format, args...), s.Timeout)
			}
			s.Failf("interrupted")
		}
	}
}

// Pause takes in events for d, or until done. what names the wait that it is a part of.
func (s *Session) Pause(d time.Duration, done func() bool, what string) {
	elapsed := false
	timer := time.AfterFunc(d, func() { s.post(func() { elapsed = true }) })
	defer timer.Stop()
	s.Await(func() bool { return elapsed || done() }, "%s", what)
}

// Poll is Await for a condition that no event announces.
func (s *Session) Poll(done func() bool, what string) {
	for !s.Failed() && !done() {
		s.Pause(5*time.Millisecond, done, what)
	}
}

// Do takes in events while f runs beside it, and fails if f does.
func (s *Session) Do(what string, f func(context.Context) error) {
	if s.Failed() {
		return
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(s.ctx))
	finished := make(chan struct{})
	returned := false
	s.tasks.Go(func() {
		err := f(ctx)
		close(finished)
		s.post(func() {
			if returned = true; err != nil {
				s.Failf("while waiting for %s: %v", what, err)
			}
		})
	})
	s.Await(func() bool { return returned }, "%s", what)
	cancel()
	<-finished
}

func (s *Session) post(e event) {
	select {
	case s.events <- e:
	case <-s.over:
	}
}

// Sides returns the sides that take commands.
func (s *Session) Sides() []*Side {
	if s.Server == nil {
		return []*Side{s.Client}
	}
	return []*Side{s.Client, s.Server}
}

// Peer returns the side that gets what side sends. With an echo server, that is itself.
func (s *Session) Peer(side *Side) *Side {
	if side == s.Client && s.Server != nil {
		return s.Server
	}
	return s.Client
}

// MaxMessageSize returns the largest message that both sides take.
func (s *Session) MaxMessageSize() int {
	return int(min(contract.MaxMessage, s.Client.maxMessageSize, s.Peer(s.Client).maxMessageSize))
}
