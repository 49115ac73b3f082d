package datachannel

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/engine"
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
	cause := context.Cause(ended.conn.Context())
	if end, ok := errors.AsType[*channel.ConnError](cause); ok && end.Ending == channel.EndShutdown {
		<-ended.drained
		return other.conn.Shutdown(ctx)
	}
	br.awaitWhileMoving(ended.drained, other.conn)
	return cause
}

type bridge struct {
	ctx   context.Context
	all   sync.WaitGroup
	moved atomic.Uint64 // counts progress
}

// side is one of the connections, and a count of the goroutines that read from it.
type side struct {
	conn    channel.Conn
	readers atomic.Int64
	once    sync.Once
	drained chan struct{} // all that the connection delivered has been passed on
}

func newSide(conn channel.Conn) *side {
	s := &side{conn: conn, drained: make(chan struct{})}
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

func (br *bridge) awaitWhileMoving(drained <-chan struct{}, to channel.Conn) {
	ticker := time.NewTicker(stuckTime)
	defer ticker.Stop()
	for {
		moved, buffered := br.moved.Load(), to.Stats().BufferedBytes
		select {
		case <-drained:
			return
		case <-ticker.C:
		}
		if br.moved.Load() == moved && to.Stats().BufferedBytes == buffered {
			return
		}
	}
}

// accept joins each channel that from's peer opens to a new one on to.
func (br *bridge) accept(from, to *side) {
	defer from.readerDone()
	for {
		near, err := from.conn.AcceptChannel(br.ctx)
		if err != nil {
			return
		}
		from.readers.Add(1)
		to.readers.Add(1)
		far, err := to.conn.OpenChannel(br.ctx, near.Config())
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
			br.forward(near, far, from.conn)
		})
		br.all.Go(func() {
			defer to.readerDone()
			br.forward(far, near, to.conn)
		})
	}
}

// forward copies one direction of a channel, and then its close.
func (br *bridge) forward(src, dst channel.DataChannel, srcConn channel.Conn) {
	reliable := src.Config().Reliability.Reliable()
	for {
		kind, r, err := src.NextReader(br.ctx)
		if err != nil {
			// A connection's failure must not look like the channel's clean end.
			if errors.Is(err, io.EOF) || srcConn.Context().Err() == nil && br.ctx.Err() == nil {
				_ = dst.Shutdown(br.ctx) // if it fails, so has the connection
			}
			return
		}
		err = br.forwardMessage(dst, kind, r)
		r.Close()
		if errors.Is(err, net.ErrClosed) || br.ctx.Err() != nil {
			return
		}
		// If dst is closed, the other direction is on its way to closing src.
		if _, closed := errors.AsType[*channel.ClosedError](err); err != nil && !closed && reliable {
			// Closing is the one way to say that messages stop here.
			src.Close()
			dst.Close()
			return
		}
	}
}

// A buffer holds most messages whole, which spares them the streaming path.
type bridgeBuffer [64 << 10]byte

var bridgeBuffers = sync.Pool{New: func() any { return new(bridgeBuffer) }}

// forwardMessage returns only the errors of dst. A message that breaks off at its
// source is aborted.
func (br *bridge) forwardMessage(dst channel.DataChannel, kind channel.Kind, r io.Reader) error {
	buf := bridgeBuffers.Get().(*bridgeBuffer)
	defer bridgeBuffers.Put(buf)
	br.moved.Add(1)
	n, readErr := r.Read(buf[:])
	if errors.Is(readErr, io.EOF) {
		var err error
		if kind == channel.Text {
			err = dst.SendText(br.ctx, string(buf[:n]))
		} else {
			err = dst.Send(br.ctx, buf[:n])
		}
		if _, tooLarge := errors.AsType[*channel.SizeError](err); !tooLarge {
			return err
		}
	}

	w, err := dst.NextWriter(br.ctx, kind)
	if err != nil {
		return err
	}
	defer func() { _ = w.Abort() }() // which does nothing after Close
	for {
		if _, err := w.Write(buf[:n]); err != nil {
			return err
		}
		if errors.Is(readErr, io.EOF) {
			return w.Close()
		}
		if readErr != nil {
			return nil
		}
		br.moved.Add(1)
		n, readErr = r.Read(buf[:])
	}
}
