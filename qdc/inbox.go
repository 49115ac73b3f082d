package qdc

import (
	"context"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/internal/list"
)

// inbox finds a goroutine for every incoming stream. Most streams end within
// moments, and one reader takes those in turn. quic-go has no read that does not
// block, so a stream that keeps it waiting is given a goroutine of its own.
//
// It has its own lock, taken after the engine's, because QUIC's event loop calls
// it and must not wait.
type inbox struct {
	wake      chan struct{}
	roundTime time.Duration

	mu    sync.Mutex
	ready []*inbound
	open  list.List[*inbound] // no end in sight yet
	timer *time.Timer
	armed bool
	round uint64 // of the timer
}

// patience is how long a stream may keep the reader waiting.
const patience = time.Millisecond

// A stream with no end in sight is left alone for one to two rounds. On a fast path
// even a large message ends in that time, and is then read in one piece. Media should
// not wait that long.
const (
	round       = 2 * time.Millisecond
	sharedRound = time.Millisecond / 2
)

func (c *conn) acceptStreams() {
	for {
		str, err := c.qc.AcceptUniStream(context.Background())
		if err != nil {
			return // the connection has ended, which start watches for
		}
		c.takeStream(str)
	}
}

func (c *conn) takeStream(str *quic.ReceiveStream) {
	c.engine.Mu.Lock()
	in := c.frontier.track(c, count(str.StreamID()))
	if in != nil {
		in.str = str
	}
	ended := c.failed() && c.mux == nil
	c.engine.Mu.Unlock()
	switch {
	case ended:
		str.CancelRead(codeExpired)
	case in != nil:
		c.inbox.add(in)
	}
}

func (b *inbox) add(in *inbound) {
	in.str.SetReceiveFinalSizeCallback(in.onFinalSize)
	b.mu.Lock()
	defer b.mu.Unlock()
	if _, ended := in.size(); ended {
		b.push(in)
		return
	}
	in.round = b.round
	b.open.PushBack(&in.openLink, in)
	b.arm()
}

// ended is QUIC's callback. Whoever sees the size knows that it is done with in.
func (b *inbox) ended(in *inbound, size int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if in.openLink.Linked() {
		in.openLink.Remove()
		b.push(in)
	}
	in.finalSize.Store(size + 1)
}

func (b *inbox) arm() {
	switch {
	case b.armed:
	case b.timer == nil:
		b.timer = time.AfterFunc(b.roundTime, b.dispatchOpen)
	default:
		b.timer.Reset(b.roundTime)
	}
	b.armed = true
}

// dispatchOpen starts on the streams that have been open for a whole round.
func (b *inbox) dispatchOpen() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.armed = false
	for in := range b.open.All {
		if in.round == b.round {
			b.arm()
			break
		}
		in.openLink.Remove()
		go in.read(true)
	}
	b.round++
}

func (b *inbox) resume(in *inbound) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.push(in)
}

func (b *inbox) push(in *inbound) {
	if b.ready = append(b.ready, in); len(b.ready) == 1 {
		select {
		case b.wake <- struct{}{}:
		default:
		}
	}
}

func (b *inbox) serve(ctx context.Context) {
	var batch []*inbound
	for {
		select {
		case <-b.wake:
		case <-ctx.Done():
			return
		}
		b.mu.Lock()
		batch, b.ready = b.ready, batch[:0]
		b.mu.Unlock()
		stalled := false
		for _, in := range batch {
			if stalled {
				go in.read(true) // losses come together, and each would cost the others a wait
			} else {
				stalled = in.read(false)
			}
		}
		clear(batch)
	}
}
