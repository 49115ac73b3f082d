package sctp

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/sctp/internal/packet"
	"github.com/datachannel/datachannel/sctp/internal/script"
	"github.com/datachannel/datachannel/wire"
)

// scriptConn is a connection whose other end is the test.
type scriptConn struct {
	net.Conn
	in     chan []byte
	errs   chan error
	closed chan struct{}

	buffered atomic.Int32

	mu       sync.Mutex
	out      [][]byte
	writeErr error
	blocked  bool
}

func newScriptConn() *scriptConn {
	return &scriptConn{in: make(chan []byte), errs: make(chan error), closed: make(chan struct{})}
}

func (c *scriptConn) LocalAddr() net.Addr  { return nil }
func (c *scriptConn) RemoteAddr() net.Addr { return nil }

func (c *scriptConn) Buffered() int { return int(c.buffered.Load()) }

func (c *scriptConn) Close() error {
	close(c.closed)
	return nil
}

func (c *scriptConn) Read(p []byte) (int, error) {
	select {
	case b := <-c.in:
		return copy(p, b), nil
	case err := <-c.errs:
		return 0, err
	case <-c.closed:
		return 0, net.ErrClosed
	}
}

func (c *scriptConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	blocked, err := c.blocked, c.writeErr
	if !blocked && err == nil {
		c.out = append(c.out, slices.Clone(p))
	}
	c.mu.Unlock()
	if blocked {
		<-c.closed
	}
	return len(p), err
}

func (c *scriptConn) misbehave(blocked bool, err error) {
	synctest.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.blocked, c.writeErr = blocked, err
}

func (c *scriptConn) isClosed() bool {
	synctest.Wait()
	select {
	case <-c.closed:
		return true
	default:
		return false
	}
}

// scripted is our DTLS client, facing a scripted server.
type scripted struct {
	script.Peer
	t      *testing.T
	socket *scriptConn
	conn   channel.Conn

	tsn, request uint32            // the peer's next
	mids         map[uint16]uint32 // likewise
}

func withScript(t *testing.T, in packet.Init, cfg Config, body func(*scripted)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		c := newScriptConn()
		s := &scripted{t: t, socket: c, tsn: script.FirstTSN, request: script.FirstTSN, mids: map[uint16]uint32{}}
		s.Peer = script.Peer{
			T: t, Init: in,
			Write: func(p []byte) {
				select {
				case c.in <- p:
				case <-c.closed:
				}
				synctest.Wait()
			},
			Read: func() (out [][]byte) {
				synctest.Wait()
				c.mu.Lock()
				defer c.mu.Unlock()
				out, c.out = c.out, nil
				return out
			},
		}
		done := make(chan error)
		go func() {
			var err error
			s.conn, err = newConn(t.Context(), c, channel.Client, &cfg, [32]byte{}, 1)
			done <- err
		}()
		s.Handshake()
		must(t, <-done)
		defer s.conn.Close()
		body(s)
	})
}

var browser = script.NewInit(script.Plain)

// chunk returns the peer's next chunk.
func (s *scripted) chunk(d packet.Data, flags, payload string) []byte {
	d.TSN = s.tsn
	s.tsn++
	return s.Data(d, flags, payload)
}

// message returns the peer's next ordered message on a stream.
func (s *scripted) message(id uint16, ppid uint32, payload string) []byte {
	s.mids[id]++
	return s.chunk(packet.Data{Stream: id, PPID: ppid, MID: s.mids[id] - 1}, "BEI", payload)
}

func (s *scripted) open(id uint16) []byte {
	return s.message(id, ppidDCEP, string(wire.AppendDCEPOpen(nil, wire.Open{Label: "x"})))
}

func (s *scripted) reset(ids ...uint16) []byte {
	for _, id := range ids {
		delete(s.mids, id)
	}
	s.request++
	return script.Reset(s.request-1, s.tsn-1, ids...)
}

func (s *scripted) accept() channel.DataChannel {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), ms)
	defer cancel()
	ch, err := s.conn.AcceptChannel(ctx)
	must(s.t, err)
	return ch
}

// accepted has the peer open a channel, whose ACK has the given TSN.
func (s *scripted) accepted(id uint16, tsn uint32) channel.DataChannel {
	s.t.Helper()
	s.Send(s.open(id))
	s.Take()
	s.Send(script.Sack(tsn, script.Window))
	return s.accept()
}

func (s *scripted) opened(cfg channel.Config) channel.DataChannel {
	s.t.Helper()
	ch, err := s.conn.OpenChannel(s.t.Context(), cfg)
	must(s.t, err)
	synctest.Wait()
	return ch
}

func expectEOF(t *testing.T, ch channel.DataChannel) {
	t.Helper()
	if m, err := receive(t, ch); !errors.Is(err, io.EOF) {
		t.Fatalf("received %.40q, %v; want EOF", m.Data, err)
	}
}

func expectCutShort(t *testing.T, ch channel.DataChannel) {
	t.Helper()
	_, err := receive(t, ch)
	if closed, ok := errors.AsType[*channel.ClosedError](err); !ok || closed.Reason == "" {
		t.Fatalf("received %v, want a ClosedError with a reason", err)
	}
}

func expectEnding(t *testing.T, conn channel.Conn, ending channel.Ending, remote bool) {
	t.Helper()
	synctest.Wait()
	err := context.Cause(conn.Context())
	if end, ok := errors.AsType[*channel.ConnError](err); !ok || end.Ending != ending || end.Remote != remote {
		t.Fatalf("ended with %v, want %v with Remote %t", err, ending, remote)
	}
}
