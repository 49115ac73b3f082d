package pionsctp

import (
	"context"
	"fmt"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/datachannel"
	"github.com/pion/logging"
	pion "github.com/pion/sctp"
	"go.uber.org/goleak"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/sctp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var quiet = &logging.DefaultLoggerFactory{DefaultLogLevel: logging.LogLevelDisabled}

// udpConn is one end of the path, as a connection.
type udpConn struct {
	net.PacketConn
	remote net.Addr
}

func (c udpConn) RemoteAddr() net.Addr        { return c.remote }
func (c udpConn) Write(p []byte) (int, error) { return c.WriteTo(p, c.remote) }
func (c udpConn) Path() (int, bool, uint64)   { return 28, true, 0 }

func (c udpConn) Read(p []byte) (int, error) {
	n, _, err := c.ReadFrom(p)
	return n, err
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// pair is our connection and pion's association.
type pair struct {
	*testing.T
	ctx    context.Context
	ours   channel.Conn
	theirs *pion.Association

	loss       float64
	interleave bool
	theirID    uint16 // the lowest of pion's parity
}

// eachPair runs a test in both roles, clean and with loss, with and without I-DATA.
func eachPair(t *testing.T, test func(*pair)) {
	for _, role := range []channel.Role{channel.Client, channel.Server} {
		for _, loss := range []float64{0, 0.05} {
			for _, interleave := range []bool{true, false} {
				name := fmt.Sprintf("we are %s, loss %v, I-DATA %t", []string{"client", "server"}[role], loss, interleave)
				t.Run(name, func(t *testing.T) {
					synctest.Test(t, func(t *testing.T) { test(connect(t, role, loss, interleave)) })
				})
			}
		}
	}
}

func connect(t *testing.T, role channel.Role, loss float64, interleave bool) *pair {
	path := netem.NewPath(uint64(role)+1, netem.Link{Delay: 10 * time.Millisecond, Rate: 50e6, Loss: loss})
	t.Cleanup(path.Close)
	ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
	t.Cleanup(cancel)
	p := &pair{T: t, ctx: ctx, loss: loss, interleave: interleave, theirID: 1 - uint16(role)}

	done := make(chan error)
	go func() {
		var err error
		p.ours, err = sctp.NewConn(ctx, udpConn{path.Client(), path.Server().LocalAddr()}, role, nil)
		done <- err
	}()
	conn := pion.WithNetConn(udpConn{path.Server(), path.Client().LocalAddr()})
	logs, size := pion.WithLoggerFactory(quiet), pion.WithMaxMessageSize(1<<20)
	iData, checksum := pion.WithEnableInterleaving(interleave), pion.WithEnableZeroChecksum(interleave)
	var err error
	if role == channel.Client { // pion only answers
		p.theirs, err = pion.ServerWithOptions(conn, logs, size, iData, checksum)
	} else { // both send INIT, as in WebRTC
		p.theirs, err = pion.ClientWithOptions(conn, logs, size, iData, checksum)
	}
	must(t, <-done)
	must(t, err)
	t.Cleanup(func() {
		must(t, p.ours.Close())
		_ = p.theirs.Close() // our ABORT may have closed it
	})
	return p
}

// weOpen and theyOpen return both ends of a new channel.
func (p *pair) weOpen(cfg channel.Config) (channel.DataChannel, *datachannel.DataChannel) {
	ours, err := p.ours.OpenChannel(p.ctx, cfg)
	must(p.T, err)
	theirs, err := datachannel.Accept(p.theirs, &datachannel.Config{LoggerFactory: quiet})
	must(p.T, err)
	return ours, theirs
}

func (p *pair) theyOpen(id uint16, cfg datachannel.Config) (channel.DataChannel, *datachannel.DataChannel) {
	cfg.LoggerFactory = quiet
	theirs, err := datachannel.Dial(p.theirs, id, &cfg)
	must(p.T, err)
	ours, err := p.ours.AcceptChannel(p.ctx)
	must(p.T, err)
	return ours, theirs
}
