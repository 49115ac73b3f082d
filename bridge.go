package datachannel

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/engine"
	"github.com/datachannel/datachannel/internal/forward"
)

// Bridge joins two connections, of either transport, until one of them ends or ctx
// does. Every channel that a peer opens is opened on the other connection with the
// same options. Messages of any length stream through with back-pressure, and a
// close is answered only when the far peer has answered it.
//
// A channel is closed if the other connection cannot give its type, or if it is
// reliable and the far peer cannot take one of its messages. Negotiated channels
// are not announced, so they do not cross.
//
// Make both connections with Config.HalfClose. Otherwise a close that arrives before
// Bridge is called is answered at once, and the far peer's replies are dropped.
//
// When one connection ends, what it has delivered is passed on. The other is then
// shut down if the first was, and Bridge returns nil. Otherwise the other is closed,
// so that its peer sees a failure too, and Bridge returns the cause. Both
// connections have ended when Bridge returns.
func Bridge(ctx context.Context, a, b channel.Conn) error {
	engine.Relay(a)
	engine.Relay(b)
	defer a.Close()
	defer b.Close()

	copying, stop := context.WithCancel(ctx)
	br := &bridge{ctx: copying}
	sideA, sideB := newSide(a), newSide(b)
	br.all.Go(func() { br.accept(sideA, sideB) })
	br.all.Go(func() { br.accept(sideB, sideA) })
	defer br.all.Wait()
	defer stop()

	ended, other := sideA, sideB
	select {
	case <-a.Context().Done():
	case <-b.Context().Done():
		ended, other = sideB, sideA
	case <-ctx.Done():
		return ctx.Err()
	}
	cause := context.Cause(ended.Conn.Context())
	if end, ok := errors.AsType[*channel.ConnError](cause); ok && end.Ending == channel.EndShutdown {
		<-ended.drained
		return other.Conn.Shutdown(ctx)
	}
	ended.awaitWhileMoving(other.Conn)
	return cause
}

type bridge struct {
	ctx context.Context
	all sync.WaitGroup
}

// side is one of the connections, and a count of the goroutines that read from it.
type side struct {
	forward.Source
	readers atomic.Int64
	once    sync.Once
	drained chan struct{} // all that the connection delivered has been passed on
}

func newSide(conn channel.Conn) *side {
	s := &side{Source: forward.Source{Conn: conn}, drained: make(chan struct{})}
	s.readers.Add(1) // for its accept loop
	return s
}

func (s *side) readerDone() {
	if s.readers.Add(-1) == 0 {
		s.once.Do(func() { close(s.drained) })
	}
}

// stuckTime is how long a peer that does not read may keep a failure from being
// passed on to it.
const stuckTime = 10 * time.Second

func (s *side) awaitWhileMoving(to channel.Conn) {
	ticker := time.NewTicker(stuckTime)
	defer ticker.Stop()
	for {
		moved, buffered := s.Moved.Load(), to.Stats().BufferedBytes
		select {
		case <-s.drained:
			return
		case <-ticker.C:
		}
		if s.Moved.Load() == moved && to.Stats().BufferedBytes == buffered {
			return
		}
	}
}

// accept joins each channel that from's peer opens to a new one on to.
func (br *bridge) accept(from, to *side) {
	defer from.readerDone()
	for {
		near, err := from.Conn.AcceptChannel(br.ctx)
		if err != nil {
			return
		}
		from.readers.Add(1)
		to.readers.Add(1)
		far, err := to.Conn.OpenChannel(br.ctx, near.Config())
		if err != nil {
			if !errors.Is(err, net.ErrClosed) && br.ctx.Err() == nil {
				near.Close()
			}
			from.readerDone()
			to.readerDone()
			continue
		}
		br.all.Go(func() {
			defer from.readerDone()
			from.Channel(br.ctx, far, near)
		})
		br.all.Go(func() {
			defer to.readerDone()
			to.Channel(br.ctx, near, far)
		})
	}
}
