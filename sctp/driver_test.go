package sctp

import (
	"context"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
)

func TestFailedHandshakeClosesTheConnection(t *testing.T) {
	for name, c := range map[string]struct {
		cfg  *Config
		role channel.Role
		want error
	}{
		"context":    {want: context.DeadlineExceeded},
		"silence":    {cfg: &Config{IdleTimeout: time.Second}, want: net.ErrClosed},
		"role":       {role: 2},
		"congestion": {cfg: &Config{Congestion: 2}},
		"MTU":        {cfg: &Config{MaxMTU: 100}},
		"timeout":    {cfg: &Config{IdleTimeout: -1}},
		"size":       {cfg: &Config{PeerMaxMessageSize: -1}},
		"limits":     {cfg: &Config{Limits: channel.Limits{SendBuffer: -1}}},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
			defer cancel()
			conn := newScriptConn()
			_, err := NewConn(ctx, conn, c.role, c.cfg)
			if err == nil || c.want != nil && !errors.Is(err, c.want) || c.want == nil && conn.out != nil || !conn.isClosed() {
				t.Errorf("%s: got %v after %d packets", name, err, len(conn.out))
			}
		})
	}
}

type temporaryError struct{ error }

func (temporaryError) Temporary() bool { return true }
func (temporaryError) Timeout() bool   { return false }

func TestReadErrors(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		s.socket.errs <- temporaryError{errors.New("bad record")}
		s.accepted(1, 1)
		s.socket.errs <- io.EOF
		expectEnding(s.t, s.conn, channel.EndClosed, true)
		if !s.socket.isClosed() {
			s.t.Error("the connection is left open")
		}
	})
	withScript(t, browser, Config{}, func(s *scripted) {
		s.socket.errs <- errors.New("broken")
		expectEnding(s.t, s.conn, channel.EndFailure, false)
	})
}

func TestFailedWriteIsALostPacket(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		s.socket.misbehave(false, syscall.ENOBUFS)
		s.opened(channel.Config{})
		s.socket.misbehave(false, nil)
		time.Sleep(15 * ms)
		s.Expect("it is sent again", "DATA 1")
	})
}

func TestCloseWritesAbortBeforeItReturns(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		must(s.t, s.conn.Close())
		if len(s.socket.out) != 1 || !s.socket.isClosed() {
			s.t.Errorf("%d packets are written", len(s.socket.out))
		}
		s.Expect("the peer is told", "ABORT cause=12")
	})
}

func TestBlockedWriteHoldsUpNeitherReadingNorClose(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		s.socket.misbehave(true, nil)
		s.Send(s.open(1))
		s.Send(s.message(1, ppidText, "hello"))
		expect(s.t, s.accept(), "hello")
		start := time.Now()
		must(s.t, s.conn.Close())
		if took := time.Since(start); took != lastWrite {
			s.t.Errorf("Close took %v", took)
		}
	})
}

func TestWithoutPathPacketsStaySmall(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		must(s.t, s.accepted(1, 1).Send(s.t.Context(), make([]byte, 2000)))
		s.Expect("there is no probe", "DATA 2 [B]", "DATA 3 [E]")
		if s.Sizes[0]+overhead6 > baseMTU4 {
			s.t.Errorf("packets of %v bytes", s.Sizes)
		}
	})
}

// corkedConn counts the system calls that a batching connection would make.
type corkedConn struct {
	*pathConn
	corked       bool
	writes, call atomic.Int64
}

func (c *corkedConn) Cork() { c.corked = true }

func (c *corkedConn) Uncork() error {
	c.corked = false
	c.call.Add(1)
	return nil
}

func (c *corkedConn) Write(p []byte) (int, error) {
	if c.writes.Add(1); !c.corked {
		c.call.Add(1)
	}
	return c.pathConn.Write(p)
}

func TestWritesAreGathered(t *testing.T) {
	onPath(t, netem.Link{Delay: 5 * ms}, func(t *testing.T, path *netem.Path) {
		a, b := pathConns(path.Client(), path.Server())
		corked := &corkedConn{pathConn: a}
		client, server := join(t, corked, b, Config{}, 0)
		near, far := openPair(t, client, server, channel.Config{})
		text := string(make([]byte, 8<<20))
		send(t, near, text)
		expect(t, far, text)
		if writes, calls := corked.writes.Load(), corked.call.Load(); writes < 3*calls {
			t.Errorf("%d packets took %d calls", writes, calls)
		}
	})
}

func TestWrongBufferedHintDelaysNoAnswerForLong(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		s.accepted(1, 1)
		time.Sleep(time.Second)    // until only the keep-alive is due
		s.socket.buffered.Store(1) // a record that DTLS will drop
		s.Send(s.message(1, ppidText, "x"))
		time.Sleep(2 * ms)
		s.Expect("no other packet comes", "SACK 102")
	})
}

func TestWriteThatNeverReturnsEndsTheConnection(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		s.socket.misbehave(true, nil)
		s.opened(channel.Config{})
		time.Sleep(defaultIdleTimeout)
		expectEnding(s.t, s.conn, channel.EndTimeout, false)
	})
}
