// Package endpoint is this library's endpoint of the interop matrix. It uses the
// public API alone, and is the reference for the contract.
package endpoint

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/interop/internal/contract"
)

// commandQueue holds all that a case asks for at once, so that a channel with a
// full send buffer holds up no other.
const commandQueue = 1024

var errEndOfInput = errors.New("end of input")

type endpoint struct {
	getenv   func(string) string
	commands chan contract.Line
	conn     channel.Conn
	tasks    sync.WaitGroup

	mu     sync.Mutex
	out    *json.Encoder
	queues map[string]chan *contract.Line // by label

	// pending counts the commands in the queues, for which a shutdown waits.
	pending *semaphore.Weighted

	// readers ends when every channel has reported all that it received. opening
	// keeps a channel from joining them while the end waits for that.
	readers sync.WaitGroup
	opening sync.Mutex
}

// Run obeys the commands on in until that ends, and writes events to out. If the case
// needs what the connection lacks, the error matches [errors.ErrUnsupported].
func Run(ctx context.Context, getenv func(string) string, in io.Reader, out, log io.Writer) error {
	testcase, ok := contract.FindCase(getenv(contract.EnvCase))
	if getenv(contract.EnvCase) == "" {
		return fmt.Errorf("%s is not set: an endpoint is started by the runner", contract.EnvCase)
	} else if !ok {
		return unsupported(fmt.Sprintf("unknown %s %q", contract.EnvCase, getenv(contract.EnvCase)))
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	e := &endpoint{
		getenv: getenv, out: json.NewEncoder(out), pending: semaphore.NewWeighted(commandQueue),
		commands: make(chan contract.Line, 1), queues: map[string]chan *contract.Line{},
	}
	go func() { cancel(e.readCommands(ctx, in)) }()

	cfg, closeKeyLog, err := e.config(log)
	if err != nil {
		return err
	}
	defer closeKeyLog()
	if e.conn, err = e.connect(ctx, cfg); err != nil {
		if ctx.Err() != nil {
			return exitCause(ctx)
		}
		return err
	}
	defer e.tasks.Wait()
	defer e.conn.Close()
	if err := e.checkSupport(testcase.Needs); err != nil {
		return err
	}
	e.emit(contract.Line{Type: contract.Connected, MaxMessageSize: int64(e.conn.Info().Capabilities.MaxMessageSize)})
	e.tasks.Go(func() { e.accept(ctx) })
	for {
		select {
		case command := <-e.commands:
			e.report(e.obey(ctx, command))
		case <-ctx.Done():
			return exitCause(ctx)
		}
	}
}

func exitCause(ctx context.Context) error {
	if err := context.Cause(ctx); !errors.Is(err, errEndOfInput) {
		return err
	}
	return nil
}

type unsupported string

func (u unsupported) Error() string      { return string(u) }
func (unsupported) Is(target error) bool { return target == errors.ErrUnsupported }

func (e *endpoint) checkSupport(need contract.Feature) error {
	info := e.conn.Info()
	name := info.ALPN
	quicdc := contract.Protocol(e.getenv(contract.EnvProtocol)) == contract.Quicdc
	if quicdc {
		name = string(contract.Quicdc)
	}
	lacks := map[contract.Feature]bool{
		contract.Text:        !info.Capabilities.Text,
		contract.Lifetime:    !info.Capabilities.Lifetime,
		contract.Retransmits: !info.Capabilities.Retransmits,
		contract.Negotiated:  quicdc,
	}
	if lacks[need] {
		return unsupported(fmt.Sprintf("%s has no %s", name, need))
	}
	return nil
}

func (e *endpoint) readCommands(ctx context.Context, in io.Reader) error {
	lines := bufio.NewScanner(in)
	lines.Buffer(nil, contract.MaxLine)
	for lines.Scan() {
		command, err := contract.Parse(lines.Bytes())
		if err != nil {
			return fmt.Errorf("command %.60q: %w", lines.Bytes(), err)
		}
		select {
		case e.commands <- command:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	if err := lines.Err(); err != nil {
		return fmt.Errorf("read commands: %w", err)
	}
	return errEndOfInput
}

func (e *endpoint) emit(event contract.Line) {
	e.mu.Lock()
	defer e.mu.Unlock()
	_ = e.out.Encode(event) // without a runner, the input ends too
}

func (e *endpoint) report(err error) {
	if err != nil && !errors.Is(err, context.Canceled) {
		e.emit(contract.Line{Type: contract.Error, Reason: err.Error()})
	}
}
