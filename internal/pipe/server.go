package pipe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/accept"
)

// Server joins the channels of any number of connections to one pair of streams. The
// input waits while no channel is open, and goes at the pace of the slowest.
type Server struct {
	streams *Streams
	out     *output
	ctx     context.Context
	cancel  context.CancelCauseFunc

	start    sync.Once
	feeding  sync.WaitGroup
	inputErr error

	mu     sync.Mutex
	open   map[channel.DataChannel]sender
	joined chan struct{} // open has grown
}

// NewServer returns a Server, which must be closed. If ctx ends, so do its connections.
func NewServer(ctx context.Context, streams *Streams) *Server {
	s := &Server{streams: streams, open: map[channel.DataChannel]sender{}, joined: make(chan struct{}, 1)}
	s.ctx, s.cancel = context.WithCancelCause(ctx)
	s.out = newOutput(streams, s.cancel)
	return s
}

// Context ends when the server can serve no more, as when its output has failed.
func (s *Server) Context() context.Context { return s.ctx }

// Close returns the failure of either stream, if there was one. Every Serve must have
// returned.
func (s *Server) Close() error {
	s.cancel(nil)
	s.feeding.Wait()
	return cmp.Or(s.out.close(), s.inputErr)
}

// Serve joins conn's channels, until conn has ended and all its messages are written.
// It returns nil if the end was clean.
func (s *Server) Serve(conn channel.Conn) error {
	var readers errgroup.Group
	for count := 0; ; count++ {
		ch, err := conn.AcceptChannel(s.ctx)
		if err != nil {
			conn.Close()
			readErr := readers.Wait()
			return cmp.Or(context.Cause(s.ctx), readErr, accept.Verdict(err, count > 0))
		}
		s.streams.Logf("%v opened %s", conn.Info().RemoteAddr, Describe(ch))
		s.join(ch, s.streams.newSender(conn, ch))
		readers.Go(func() error {
			defer s.leave(ch)
			return s.out.copyFrom(s.ctx, ch)
		})
	}
}

func (s *Server) join(ch channel.DataChannel, to sender) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open[ch] = to
	select {
	case s.joined <- struct{}{}:
	default:
	}
	// A job in the background is stopped when it reads its terminal, so not sooner.
	s.start.Do(func() { s.feeding.Go(s.feed) })
}

func (s *Server) leave(ch channel.DataChannel) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.open, ch)
}

func (s *Server) feed() {
	in := readInput(s.streams.In, s.ctx.Done())
	for {
		select {
		case chunk, more := <-in.chunks:
			if !more {
				if s.inputErr = in.err; in.err != nil {
					s.streams.Logf("%v", in.err)
				}
				s.toAll(func(to sender) error { return to.end(s.ctx) })
				return
			}
			for !s.toAll(func(to sender) error { return to.send(s.ctx, chunk) }) {
				select {
				case <-s.joined:
				case <-s.ctx.Done():
					return
				}
			}
			s.streams.Sent.Add(int64(len(chunk)))
		case <-s.ctx.Done():
			return
		}
	}
}

// toAll calls send for every open channel, and reports whether any took the data.
func (s *Server) toAll(send func(sender) error) (taken bool) {
	s.mu.Lock()
	open := maps.Clone(s.open)
	s.mu.Unlock()
	for ch, to := range open {
		err := send(to)
		if err == nil {
			taken = true
			continue
		}
		s.leave(ch)
		if !errors.Is(explain(err), errPeerLeft) && s.ctx.Err() == nil {
			s.streams.Logf("closing %s: %v", Describe(ch), err)
			ch.Close()
			taken = true // it must not be offered to the next channel in vain
		}
	}
	return taken
}

// Describe names a channel and its type.
func Describe(ch channel.DataChannel) string {
	cfg, order := ch.Config(), "ordered"
	if cfg.Unordered {
		order = "unordered"
	}
	return fmt.Sprintf("channel %.80q (%s, %v)", cfg.Label, order, cfg.Reliability)
}
