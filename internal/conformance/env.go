package conformance

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
)

const (
	ms  = time.Millisecond
	kib = 1 << 10
	mib = 1 << 20

	// patience is the virtual time after which a case counts as stuck.
	patience = 20 * time.Minute
	// lingering is how long goroutines may outlive Close.
	lingering = 5 * time.Second
)

var (
	clean = netem.Link{Delay: 10 * ms, Rate: 100e6}
	// fast costs the least real time per byte, since packets arrive in batches.
	fast     = netem.Link{Delay: ms}
	blackout = netem.Link{Blackout: true}

	reliable channel.Reliability

	errOver = errors.New("the case is over")
)

func lossy(loss float64) netem.Link {
	link := clean
	link.Loss = loss
	return link
}

// env is one run of one case. Its methods may be called from any goroutine that
// spawn started. A failure ends that goroutine and, through ctx, all the others.
type env struct {
	suite
	seed   uint64
	ctx    context.Context
	cancel context.CancelCauseFunc
	tasks  sync.WaitGroup

	path           *netem.Path
	limits         channel.Limits
	client, server channel.Conn

	// onRoot runs a function on the test's own goroutine, where it may call t.Fatal.
	onRoot chan func()
}

// play runs body in a bubble, and returns its first failure.
func (s suite) play(t *testing.T, seed uint64, body func(*env)) (failure error) {
	synctest.Test(t, func(t *testing.T) {
		before := goleak.IgnoreCurrent()
		s.t = t
		e := &env{suite: s, seed: seed, onRoot: make(chan func())}
		over, cancel := context.WithCancelCause(context.Background())
		ctx, stop := context.WithTimeout(over, patience)
		e.ctx, e.cancel = ctx, cancel
		t.Cleanup(func() { // after the subject's cleanups
			stop()
			time.Sleep(lingering)
			// The runtime's goroutines show while they work, and virtual time does not wait for them.
			if err := goleak.Find(before, goleak.IgnoreAnyFunction("runtime.runCleanups"), goleak.IgnoreAnyFunction("runtime.runFinalizers")); err != nil {
				t.Errorf("seed %d: %v", seed, err)
			}
			if e.path != nil {
				e.path.Close()
			}
			time.Sleep(time.Minute) // a goroutine left in the bubble would end all tests
		})
		defer func() {
			cancel(errOver)
			e.closeLiveConns()
			e.tasks.Wait()
			if cause := context.Cause(over); !errors.Is(cause, errOver) {
				failure = cause
			}
		}()
		done := e.spawn(func() { body(e) })
		for {
			select {
			case f := <-e.onRoot:
				f()
			case <-done:
				return
			}
		}
	})
	return failure
}

// closeLiveConns leaves alone a connection that has ended, which must release its
// goroutines without being told.
func (e *env) closeLiveConns() {
	for _, c := range []channel.Conn{e.client, e.server} {
		if c != nil && c.Context().Err() == nil {
			c.Close()
		}
	}
}

func (e *env) connect(link netem.Link, limits channel.Limits) {
	e.connectOn(netem.NewPath(e.seed, link), limits)
}

// connectOn also lets the handshake's last packets arrive.
func (e *env) connectOn(path *netem.Path, limits channel.Limits) {
	e.path, e.limits = path, limits
	connected := make(chan struct{})
	e.onRoot <- func() {
		e.client, e.server = e.Connect(e.t, path, limits)
		close(connected)
	}
	e.await(connected)
	e.settle()
}

// conn returns the client for side 0, and the server for side 1.
func (e *env) conn(side int) channel.Conn { return [2]channel.Conn{e.client, e.server}[side] }

// task is closed when its goroutine has ended.
type task = <-chan struct{}

// spawn starts f. The end of the case cancels it, which is no failure.
func (e *env) spawn(f func()) task {
	done := make(chan struct{})
	e.tasks.Go(func() {
		defer close(done)
		f()
	})
	return done
}

func (e *env) await(tasks ...task) {
	for _, done := range tasks {
		select {
		case <-done:
		case <-e.ctx.Done():
			e.failf("a task has not ended")
		}
	}
	e.ok(e.ctx.Err())
}

func finished(t task) bool {
	select {
	case <-t:
		return true
	default:
		return false
	}
}

func (e *env) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-e.ctx.Done():
		e.failf("the case has not ended")
	}
}

// settle outlasts any exchange on a clean path, delayed acknowledgements included.
func (e *env) settle() { e.sleep(time.Second) }

// within returns a context that expires after d.
func (e *env) within(d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(e.ctx, d)
	context.AfterFunc(ctx, cancel)
	return ctx
}

// eventually fails unless holds becomes true within limit.
func (e *env) eventually(limit time.Duration, what string, holds func() bool) {
	for start := time.Now(); !holds(); e.sleep(10 * ms) {
		e.check(time.Since(start) < limit, "not so after %v: %s", limit, what)
	}
}

func (e *env) failf(format string, args ...any) {
	what := fmt.Sprintf(format, args...)
	if errors.Is(e.ctx.Err(), context.DeadlineExceeded) {
		what = fmt.Sprintf("stuck for %v: %s", patience, what)
	}
	e.cancel(fmt.Errorf("%s: %s", callers(), what))
	runtime.Goexit()
}

func (e *env) check(holds bool, format string, args ...any) {
	if !holds {
		e.failf(format, args...)
	}
}

func (e *env) ok(err error) {
	if err != nil {
		e.failf("unexpected error: %v", err)
	}
}

func (e *env) is(err, want error) {
	if !errors.Is(err, want) {
		e.failf("got error %v, want %v", err, want)
	}
}

func as[E error](e *env, err error) E {
	typed, ok := errors.AsType[E](err)
	e.check(ok, "got error %v, want a %T", err, typed)
	return typed
}

// callers lists the lines of this package that led to a failure, outermost first.
func callers() string {
	var pcs [16]uintptr
	var lines []string
	frames := runtime.CallersFrames(pcs[:runtime.Callers(1, pcs[:])])
	for more := true; more; {
		var f runtime.Frame
		f, more = frames.Next()
		if file := filepath.Base(f.File); strings.Contains(f.Function, "/conformance.") && file != "env.go" && file != "subject.go" {
			lines = append([]string{fmt.Sprintf("%s:%d", file, f.Line)}, lines...)
		}
	}
	return strings.Join(lines, " > ")
}

// liveHeap returns the bytes in use. The second collection empties the pools.
func liveHeap() int {
	runtime.GC()
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}
