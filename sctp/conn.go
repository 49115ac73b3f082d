package sctp

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/engine"
	"github.com/datachannel/datachannel/sctp/internal/assoc"
)

// lastWrite is how long Close waits for a connection that takes no more packets.
const lastWrite = time.Second

// NewConn runs the SCTP handshake on conn and returns the connection. ctx bounds
// the handshake alone. role is this end's role in DTLS.
//
// conn must keep datagram boundaries, as a DTLS connection does, and authenticate
// the peer. It is closed when the connection ends or the handshake fails. A Read
// error of [io.EOF] is the peer's close, and one that is temporary is ignored. A
// failed Write is a lost packet, and one that blocks for IdleTimeout ends the
// connection.
//
// conn may have these methods too, which make it faster:
//
//	// Writes between Cork and Uncork may be gathered and sent together.
//	Cork()
//	Uncork() error
//
//	// Buffered hints at how many packets can be read without waiting.
//	Buffered() int
//
//	// Path returns how many bytes the layers from IP up add to a packet, whether
//	// packets are sent unfragmented, and a number that changes with the path.
//	// It is called often.
//	Path() (overhead int, dontFragment bool, generation uint64)
//
// Without Path, IP packets stay within 1,200 bytes, or 1,280 on IPv6.
func NewConn(ctx context.Context, conn net.Conn, role channel.Role, cfg *Config) (channel.Conn, error) {
	var seed [32]byte
	_, _ = rand.Read(seed[:]) // it never fails
	return newConn(ctx, conn, role, cfg, seed, 0)
}

// newConn lets tests fix the randomness, and the first TSN if that is not zero.
func newConn(ctx context.Context, conn net.Conn, role channel.Role, cfg *Config, seed [32]byte, firstTSN uint32) (channel.Conn, error) {
	resolved, err := cfg.resolve()
	if err == nil && role != channel.Client && role != channel.Server {
		err = fmt.Errorf("role %d is neither Client nor Server", role)
	}
	if err != nil {
		_ = conn.Close() // the configuration's error matters more
		return nil, err
	}
	c := &connection{
		cfg: resolved, socket: newSocket(conn, resolved.MaxMTU), mux: mux{start: time.Now()},
		wakeups: make(chan struct{}, 1), established: make(chan struct{}),
	}
	core := assoc.Config{
		LocalPort: c.cfg.LocalPort, RemotePort: c.cfg.RemotePort,
		Interleave: !c.cfg.DisableInterleaving, ZeroChecksum: !c.cfg.RequireChecksum,
		BBR: c.cfg.Congestion == BBR, IdleTimeout: c.cfg.IdleTimeout, Seed: seed, FirstTSN: firstTSN,
	}
	core.Path, _ = c.socket.path()
	c.init(c, role, c.cfg.Limits, core)
	c.engine.HalfClose = c.cfg.HalfClose
	c.engine.Peer.MaxMessageSize = c.cfg.PeerMaxMessageSize
	c.running.Go(c.readLoop)
	c.running.Go(c.writeLoop)

	select {
	case <-c.established:
		return c.engine.Public(), nil
	case <-c.engine.Context().Done():
		err = context.Cause(c.engine.Context())
	case <-ctx.Done():
		err = ctx.Err()
	}
	select {
	case <-c.established: // what the peer sent before it left is still to be had
		return c.engine.Public(), nil
	default:
		_ = c.engine.Close() // it never fails
		return nil, fmt.Errorf("SCTP handshake: %w", err)
	}
}

// connection drives a mux over a socket. With the mux's methods it implements
// [engine.Transport].
type connection struct {
	mux

	cfg    Config
	socket *socket

	running     sync.WaitGroup
	wakeups     chan struct{}
	established chan struct{}
}

var _ engine.Transport = (*connection)(nil)

// wake makes the write loop poll the association.
func (c *connection) wake() {
	select {
	case c.wakeups <- struct{}{}:
	default:
	}
}

// Describe implements [engine.Transport].
func (c *connection) Describe(info *channel.Info) {
	info.Transport, info.ALPN, info.PeerCertificates = channel.SCTP, c.cfg.ALPN, c.cfg.PeerCertificates
	info.LocalAddr, info.RemoteAddr = c.socket.LocalAddr(), c.socket.RemoteAddr()
}

// Measure implements [engine.Transport].
func (c *connection) Measure(s *channel.ConnStats) {
	c.engine.Mu.Lock()
	defer c.engine.Mu.Unlock()
	*s = c.assoc.Stats()
	s.Congestion = c.cfg.Congestion.String()
}

// Shutdown implements [engine.Transport].
func (c *connection) Shutdown(ctx context.Context) error {
	c.engine.Mu.Lock()
	c.assoc.Shutdown()
	c.engine.Mu.Unlock()
	c.wake()
	select {
	case <-c.engine.Context().Done():
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Close implements [engine.Transport].
func (c *connection) Close() {
	c.engine.Mu.Lock()
	c.assoc.Abort(c.engine.Err())
	c.engine.Mu.Unlock()
	c.wake()
	stuck := time.AfterFunc(lastWrite, c.socket.close)
	defer stuck.Stop()
	c.running.Wait()
}
