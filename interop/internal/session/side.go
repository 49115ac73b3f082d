package session

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/datachannel/datachannel/interop/internal/contract"
	"github.com/datachannel/datachannel/interop/internal/process"
	"github.com/datachannel/datachannel/interop/internal/roster"
)

// Side is a running endpoint, and what it has reported.
type Side struct {
	name    string
	role    contract.Role
	gateway bool
	process *process.Process
	stderr  process.Log
	keyLog  string

	addr, sdp      string
	maxMessageSize int64

	connected, ended, exited bool
	unsupported              bool
	faulty                   bool // it has broken the contract
	dismissed                bool // it is no longer listened to
}

// String names the side, as in "offerer (pion)".
func (s *Side) String() string { return fmt.Sprintf("%s (%s)", s.role, s.name) }

// Role returns the side's role.
func (s *Side) Role() contract.Role { return s.role }

// lastWords returns the last line of the standard error.
func (s *Side) lastWords(otherwise string) string {
	text := strings.TrimSpace(s.stderr.String())
	if text == "" {
		return otherwise
	}
	return fmt.Sprintf("%.200s", text[strings.LastIndexByte(text, '\n')+1:])
}

// startEndpoint starts party. addr and fingerprint are those of its peer.
func (s *Session) startEndpoint(party roster.Party, addr, fingerprint string) *Side {
	env := map[string]string{
		contract.EnvRole: string(party.Role), contract.EnvCase: s.Case, contract.EnvProtocol: string(party.Protocol),
		contract.EnvHost: s.Host.String(), contract.EnvAddr: addr, contract.EnvFingerprint: fingerprint,
		contract.EnvCert: s.Identity.certFile, contract.EnvKey: s.Identity.keyFile,
	}
	cmd := exec.Command(party.Command[0], party.Command[1:]...)
	cmd.Dir = party.Dir
	for name, value := range env {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	side := &Side{name: party.Name, role: party.Role}
	lines := &process.Lines{Max: contract.MaxLine, Handle: func(text []byte, err error) {
		var line contract.Line
		if err == nil {
			line, err = contract.Parse(text)
		}
		if err == nil {
			s.post(func() { s.onEvent(side, line) })
			return
		}
		start := string(text[:min(len(text), 60)])
		s.post(func() { s.blame(side, "printed %q, which is no event: %v", start, err) })
	}}
	cmd.Stdout = lines
	s.launch(side, cmd, lines.Flush)
	return side
}

// launch starts cmd for side, and calls flush when its output has ended.
func (s *Session) launch(side *Side, cmd *exec.Cmd, flush func()) {
	if s.Failed() {
		return
	}
	side.stderr.Keep = logKeep
	side.keyLog = filepath.Join(s.Dir, fmt.Sprint("keys", len(s.started)))
	cmd.Env = append(append(os.Environ(), cmd.Env...), contract.EnvKeyLog+"="+side.keyLog)
	cmd.Stderr = &side.stderr
	var err error
	if side.process, err = process.Start(cmd); err != nil {
		s.Failf("%s did not start: %v", side, err)
		return
	}
	s.logf("%s started", side)
	s.started = append(s.started, side)
	s.tasks.Go(func() {
		<-side.process.Done()
		flush()
		s.post(func() { s.onExit(side) })
	})
}

func (s *Session) command(side *Side, line contract.Line) {
	if s.Failed() {
		return
	}
	s.logf("%-8s ← %v", side.role, line)
	text, _ := json.Marshal(line)
	side.process.Feed(append(text, '\n'))
}

func (s *Session) blame(side *Side, format string, args ...any) {
	if !side.dismissed {
		side.faulty = true
		s.Failf("%s %s", side, fmt.Sprintf(format, args...))
	}
}

func (s *Session) onExit(side *Side) {
	side.exited = true
	status, words := side.process.Status()
	s.logf("%s ended with %s", side, words)
	declares := status == contract.ExitUnsupported && !side.connected && !side.faulty && !side.gateway
	switch {
	case side.dismissed:
	case declares && s.Case == contract.Handshake:
		// Shells and loaders exit so too, which must not pass for a row of declarations.
		s.blame(side, "ended with %s, but every endpoint must support %s: %s", words, s.Case, side.lastWords("was its command not found?"))
	case declares:
		side.unsupported = true
		s.Failf("%s declared the case unsupported", side)
	case status != 0 || !s.finishing && !side.ended:
		s.blame(side, "ended with %s: %s", words, side.lastWords("it logged nothing"))
	}
}

func (s *Session) onEvent(side *Side, e contract.Line) {
	if side.dismissed {
		return
	}
	s.logf("%-8s → %v", side.role, e)
	switch e.Type {
	case contract.Listening:
		if side.addr = e.Addr; e.Addr == "" {
			s.blame(side, `reported %s without "addr"`, e.Type)
		}
	case contract.Description:
		if side.sdp = e.SDP; e.SDP == "" {
			s.blame(side, `reported a %s without "sdp"`, e.Type)
		}
	case contract.Connected:
		side.connected, side.maxMessageSize = true, e.MaxMessageSize
		if e.MaxMessageSize <= 0 {
			side.maxMessageSize = contract.MaxMessage
		}
	case contract.Channel, contract.Message, contract.Closed:
		s.onChannelEvent(side, e)
	case contract.Ended:
		if side.ended = true; !s.ending && !s.finishing && !s.breaking {
			s.Failf("%s lost the connection", side)
		}
	case contract.Error:
		if !s.finishing && !s.breaking {
			s.blame(side, "reported an error: %.300s", e.Reason)
		}
	default:
		s.blame(side, "printed an event of the unknown type %.40q", e.Type)
	}
}
