package capped

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http/httptest"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/echo"
)

// server is the half that listens. It echoes for everyone but the peer on trial.
type server struct {
	half
	onTrial chan channel.Conn
	log     failureLog
}

func (tr trial) runServer(t *testing.T, peerAddr string) {
	capMemory(t, tr.cap)
	if err := syscall.SetNonblock(3, true); err != nil { // so that Close ends a Read
		t.Fatal(err)
	}
	s := &server{half: newHalf(t, os.NewFile(3, "in"), os.NewFile(4, "out")), onTrial: make(chan channel.Conn)}
	ln, err := datachannel.Listen("127.0.0.1:0", &datachannel.Config{
		HandshakeTimeout: 2 * patience, IdleTimeout: cmp.Or(tr.idleTimeout, patience), Logger: slog.New(&s.log),
	})
	s.check(err)
	web := httptest.NewServer(&datachannel.OfferHandler{Listener: ln})
	var tasks sync.WaitGroup
	t.Cleanup(func() {
		web.Close()
		_ = ln.Close()
		tasks.Wait()
	})
	tasks.Go(func() {
		for {
			conn, err := ln.Accept(s.ctx)
			if err != nil {
				return
			}
			tasks.Go(func() { s.serve(conn, conn.Info().RemoteAddr.String() == peerAddr) })
		}
	})
	s.exchange(greeting{ln.Addr().String(), ln.Fingerprint(), web.URL})
	tr.server(s)
	s.meet()
	s.meet() // the peer has left, and new clients have come
}

func (s *server) serve(conn channel.Conn, onTrial bool) {
	defer conn.Close()
	if !onTrial {
		_ = echo.Serve(s.ctx, conn) // its client is the judge
		return
	}
	select {
	case s.onTrial <- conn:
	case <-s.ctx.Done():
	}
	<-s.ctx.Done()
}

func (s *server) meet() {
	s.Helper()
	s.exchange(greeting{})
}

// conn returns the connection of the peer on trial.
func (s *server) conn() channel.Conn {
	s.Helper()
	select {
	case conn := <-s.onTrial:
		return conn
	case <-s.ctx.Done():
		s.Fatal("the peer did not connect")
		return nil
	}
}

func (s *server) accept(conn channel.Conn) channel.DataChannel {
	s.Helper()
	ch, err := conn.AcceptChannel(s.ctx)
	s.check(err)
	return ch
}

// awaitBytes waits until ch has taken in that much, unread.
func (s *server) awaitBytes(ch channel.DataChannel, least uint64) {
	s.Helper()
	s.await("the peer's data", func() bool { return ch.Stats().BytesReceived >= least })
}

// expectHolding checks that conn lives, and has no more unread than that.
func (s *server) expectHolding(conn channel.Conn, most int) {
	s.Helper()
	s.check(context.Cause(conn.Context()))
	if unread := conn.Stats().UnreadBytes; unread > most {
		s.Errorf("%d bytes are unread, want at most %d", unread, most)
	}
}

func (s *server) expectTooLarge(err error) {
	s.Helper()
	if size, ok := errors.AsType[*channel.SizeError](err); !ok || size.Limit != maxMessage {
		s.Fatalf("got %v, want a SizeError", err)
	}
}

func (s *server) awaitEnding(conn channel.Conn, want channel.Ending) {
	s.Helper()
	select {
	case <-conn.Context().Done():
	case <-s.ctx.Done():
	}
	s.expectEnding(context.Cause(conn.Context()), want)
}

func (s *server) expectEnding(err error, want channel.Ending) {
	s.Helper()
	if end, ok := errors.AsType[*channel.ConnError](err); !ok || end.Ending != want || end.Remote {
		s.Fatalf("got %v, want a connection that has %v", err, want)
	}
}

// failureLog counts the handshakes that the listener has given up.
type failureLog struct{ handshakes atomic.Int64 }

func (l *failureLog) Handle(_ context.Context, r slog.Record) error {
	if r.Message == "handshake failed" {
		l.handshakes.Add(1)
	}
	return nil
}

func (*failureLog) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelDebug }
func (l *failureLog) WithAttrs([]slog.Attr) slog.Handler             { return l }
func (l *failureLog) WithGroup(string) slog.Handler                  { return l }
