package conformance

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"runtime/pprof"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
)

// Simulate runs random traffic through s on a random path, once for each seed, and
// checks what arrives against a model. The subject must have close receipts.
//
// The environment variables SIM_SEEDS and SIM_FIRST_SEED replace the number of
// seeds, and the first of them, which is 1. A seed fixes what the two applications
// do and how the path behaves, but not the order in which goroutines run, so a
// failure may take a few runs of its seed to show again. It stops at the tenth
// seed that fails, or with -failfast at the first.
func Simulate(t *testing.T, s Subject, seeds uint64) {
	first, count := fromEnvironment(t, "SIM_FIRST_SEED", 1), fromEnvironment(t, "SIM_SEEDS", seeds)
	all := newSuite(t, s)
	if !all.can.Receipts {
		t.Fatal("the model does not hold without close receipts")
	}
	// After a panic or a timeout, the goroutines' labels tell the seed.
	t.Setenv("GODEBUG", os.Getenv("GODEBUG")+",tracebacklabels=1")
	failures, enough := 0, 10
	if flag.Lookup("test.failfast").Value.String() == "true" {
		enough = 1
	}
	for seed := first; seed-first < count; seed++ {
		var err error
		pprof.Do(t.Context(), pprof.Labels("seed", strconv.FormatUint(seed, 10)), func(context.Context) {
			err = all.play(t, seed, simulate)
		})
		if err != nil {
			t.Errorf("seed %d: %v\nrepeat with: SIM_FIRST_SEED=%d SIM_SEEDS=1 go test -count 20 -run '%s$'", seed, err, seed, t.Name())
			if failures++; failures == enough {
				return
			}
		}
	}
	t.Logf("%d seeds from %d on: %d failed", count, first, failures)
}

func fromEnvironment(t *testing.T, name string, fallback uint64) uint64 {
	text := os.Getenv(name)
	if text == "" {
		return fallback
	}
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		t.Fatalf("%s is %q: want a whole number, such as 10000", name, text)
	}
	return n
}

// dice is the randomness of one goroutine, which scheduling therefore cannot upset.
type dice struct{ *rand.Rand }

func (d dice) fork() dice { return dice{rand.New(rand.NewPCG(d.Uint64(), d.Uint64()))} }

func (d dice) chance(p float64) bool { return d.Float64() < p }

func (d dice) upTo(limit time.Duration) time.Duration { return time.Duration(d.Int64N(int64(limit))) }

func oneOf[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

// simMaxMessage is small, like the buffers, so that a short run meets every limit.
const simMaxMessage = 24 * kib

// simulation is one seed's run.
type simulation struct {
	*env
	plans   []*plan
	running sync.WaitGroup // everything that ends when the connection does

	aborted   atomic.Bool // one end has called Conn.Close
	anyClosed atomic.Bool
}

// plan is one channel, with an actor for the client and one for the server.
type plan struct {
	cfg     channel.Config
	opener  int
	actors  [2]*actor
	closing atomic.Bool // an application has begun to close it
}

func simulate(e *env) {
	d := dice{rand.New(rand.NewPCG(e.seed, 0))}
	e.connect(clean, channel.Limits{
		MaxMessageSize:    simMaxMessage,
		ReceiveBuffer:     oneOf(d, 16*kib, 64*kib, mib),
		ChannelSendBuffer: oneOf(d, 4*kib, 16*kib, mib),
		SendBuffer:        oneOf(d, 32*kib, 16*mib),
	})
	s := &simulation{env: e}
	if d.chance(0.25) {
		s.calm(d.fork())
	}
	if d.chance(0.2) {
		s.lastWord(d.fork())
	}
	for i := range 1 + d.IntN(6) {
		s.plans = append(s.plans, s.newPlan(d, i))
	}
	weather := d.fork()
	e.spawn(func() { s.weather(weather) })
	e.spawn(s.watchBuffers)
	for side := range 2 {
		s.start(func() { s.acceptAll(side) })
		for _, p := range s.plans {
			if p.cfg.Negotiated || p.opener == side {
				delay := d.upTo(oneOf(d, ms, time.Second))
				s.start(func() { s.openAfter(delay, p, side) })
			}
		}
	}
	if d.chance(0.15) {
		e.sleep(d.upTo(3 * time.Second))
		s.aborted.Store(true)
		e.ok(s.conn(d.IntN(2)).Close())
	} else {
		s.shutDown(d)
	}
	e.await(e.spawn(s.running.Wait))
	s.judge()
}

func (s *simulation) anyType(d dice) channel.Config {
	return oneOf(d, s.types(reliable, reliable, reliable,
		channel.Lifetime(oneOf(d, 0, 30*ms, 300*ms)), channel.Retransmits(oneOf(d, 0, 0, 2)))...)
}

func (s *simulation) newPlan(d dice, index int) *plan {
	cfg := s.anyType(d)
	cfg.Label, cfg.Priority = strconv.Itoa(index), channel.Priority(1+d.IntN(1024))
	if id := uint64(100 + index); d.chance(0.15) && !s.NoNegotiated && !s.reserved(id) {
		cfg.Negotiated, cfg.ID = true, id
	}
	p := &plan{cfg: cfg, opener: d.IntN(2)}
	models := [2]*model{{cfg: cfg}, {cfg: cfg}}
	for side := range p.actors {
		p.actors[side] = &actor{
			simulation: s, plan: p, out: models[side], in: models[1-side],
			name:     fmt.Sprintf("%c%d", "cs"[side], index),
			sendDice: d.fork(), receiveDice: d.fork(), sent: make(chan struct{}),
		}
	}
	return p
}

func (s *simulation) start(f func()) {
	s.running.Add(1)
	s.spawn(func() {
		defer s.running.Done()
		f()
	})
}

// lost reports whether err is the due result of an aborted connection.
func (s *simulation) lost(err error) bool { return s.aborted.Load() && errors.Is(err, net.ErrClosed) }

func (s *simulation) openAfter(delay time.Duration, p *plan, side int) {
	s.sleep(delay)
	if ch, err := s.conn(side).OpenChannel(s.ctx, p.cfg); !s.lost(err) {
		s.ok(err)
		p.actors[side].begin(ch)
	}
}

func (s *simulation) acceptAll(side int) {
	for {
		ch, err := s.conn(side).AcceptChannel(s.ctx)
		if err != nil {
			s.expectGone(err)
			return
		}
		cfg := ch.Config()
		i, err := strconv.Atoi(cfg.Label)
		s.check(err == nil && i >= 0 && i < len(s.plans), "accepted a channel that nobody opened: %+v", cfg)
		p := s.plans[i]
		s.check(cfg == p.cfg && p.opener != side && p.actors[side].ch == nil, "accepted %+v; side %d opened %+v", cfg, p.opener, p.cfg)
		p.actors[side].begin(ch)
	}
}

// weather changes the path for a while, and leaves it a little lossy. No spell is
// bad enough for long enough to time the connection out.
func (s *simulation) weather(d dice) {
	for start := time.Now(); time.Since(start) < 10*time.Second; {
		link := netem.Link{
			Delay:     oneOf(d, ms, 10*ms, 60*ms),
			Jitter:    oneOf(d, 0, 0, 10*ms),
			Rate:      oneOf[int64](d, 0, 2e6, 20e6),
			Loss:      oneOf(d, 0, 0.02, 0.2),
			Reorder:   oneOf(d, 0, 0.05, 0.4),
			Duplicate: oneOf(d, 0, 0, 0.2),
		}
		set := oneOf(d, s.path.Set, s.path.Set, s.path.SetUp, s.path.SetDown)
		if d.chance(0.15) {
			set(blackout)
			s.sleep(d.upTo(1500 * ms))
		}
		set(link)
		s.sleep(d.upTo(time.Second))
	}
	s.path.Set(lossy(0.01))
}

func (s *simulation) watchBuffers() {
	for ; ; s.sleep(40 * ms) {
		held := max(s.client.Stats().UnreadBytes, s.server.Stats().UnreadBytes)
		// Beyond the buffer come a message for each waiting reader, those queued ahead
		// of it, and what a transport sets aside for one read.
		limit := s.limits.ReceiveBuffer + (len(s.plans)+1)*simMaxMessage + 64*kib
		if s.anyClosed.Load() {
			// A closed channel must finish closing, read or not.
			limit += 2*s.limits.ReceiveBuffer + simMaxMessage
		}
		s.check(held <= limit, "%d bytes are unread, want at most %d", held, limit)
	}
}

// shutDown lets every sender finish, and ends the connection from one end or both.
func (s *simulation) shutDown(d dice) {
	for _, p := range s.plans {
		s.await(p.actors[0].sent, p.actors[1].sent)
	}
	s.anyClosed.Store(true)
	for _, p := range s.plans {
		p.closing.Store(true)
	}
	sides := oneOf(d, []int{0}, []int{1}, []int{0, 1})
	var timeouts atomic.Int32
	for _, side := range sides {
		s.start(func() {
			// The end that finishes first may take the other's last receipt with it.
			err := s.conn(side).Shutdown(s.ctx)
			if end, ok := errors.AsType[*channel.ConnError](err); !ok || !end.Timeout() || int(timeouts.Add(1)) == len(sides) {
				s.ok(err)
			}
		})
	}
}

func (s *simulation) judge() {
	for _, p := range s.plans {
		for _, a := range p.actors {
			if err := a.in.verdict(); err != nil {
				s.failf("at %s (%s): %v", a.name, describe(p.cfg), err)
			}
			if a.in.sawEOF {
				s.expectEOF(a.ch)
			}
		}
	}
	for side := range 2 {
		// An aborted connection may hold data for a channel whose Open never came.
		stats := s.conn(side).Stats()
		s.check(stats.Channels == 0 && stats.BufferedBytes == 0 && (stats.UnreadBytes == 0 || s.aborted.Load()), "side %d ends with %+v", side, stats)
	}
}

func describe(cfg channel.Config) string {
	return fmt.Sprintf("%v, unordered %t, negotiated %t", cfg.Reliability, cfg.Unordered, cfg.Negotiated)
}
