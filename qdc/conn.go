package qdc

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/engine"
	"github.com/datachannel/datachannel/wire"
)

// conn is the [engine.Transport] of QDC. Unless a field says otherwise, it is
// guarded by the engine's lock or does not change.
type conn struct {
	engine    *engine.Conn
	qc        *quic.Conn
	dialect   wire.Dialect
	datagrams bool // both ends have them, and the dialect uses them
	log       *slog.Logger
	epoch     time.Time

	isFlow func(id uint64) bool // nil unless the connection is shared
	mux    *Mux                 // nil unless we sort out the media too

	flows   map[uint64]*flow // until the peer's Close
	closing map[uint64]*flow // from then until the close is settled
	nextID  uint64

	// orphans were closed by the peer before the application opened them. The peer
	// may have used an ID several times; the oldest use is first.
	orphans map[uint64][]*flow

	strayClose    strayClose
	owing         int // settled flows that have unsent messages
	ahead         int // messages that wait for a gap, on all channels
	heldDatagrams int

	sender   sender
	inbox    inbox
	frontier frontier
	quiet    quiet

	unwatch  func() bool
	tornDown sync.Once
}

// NewConn runs data channels on qc, whose handshake must be complete. role says
// whether qc was dialled or accepted. The returned connection owns qc: it takes
// every incoming stream and datagram, and closes qc when it ends.
func NewConn(qc *quic.Conn, role channel.Role, cfg *Config) (channel.Conn, error) {
	c, err := newConn(qc, role, nil, cfg)
	if err != nil {
		return nil, err
	}
	c.start(c.engine.Context())
	go c.acceptStreams()
	if c.datagrams {
		go c.receiveDatagrams()
	}
	return c.engine.Public(), nil
}

func newConn(qc *quic.Conn, role channel.Role, isFlow func(uint64) bool, cfg *Config) (*conn, error) {
	if cfg == nil {
		cfg = &Config{}
	}
	limits, err := engine.ResolveLimits(cfg.Limits)
	switch {
	case err != nil:
		return nil, err
	case role != channel.Client && role != channel.Server:
		return nil, fmt.Errorf("role %d is neither Client nor Server", role)
	case cfg.Dialect != Draft && cfg.Dialect != Quicdc:
		return nil, fmt.Errorf("dialect %d is neither Draft nor Quicdc", cfg.Dialect)
	}
	state := qc.ConnectionState()
	if !state.TLS.HandshakeComplete {
		return nil, errors.New("the QUIC handshake is not complete, so the peer is not authenticated")
	}
	if err := alpn.Check(state.TLS.NegotiatedProtocol); err != nil {
		return nil, err
	}

	c := &conn{
		qc:      qc,
		log:     cfg.Logger,
		epoch:   time.Now(),
		isFlow:  isFlow,
		flows:   map[uint64]*flow{},
		closing: map[uint64]*flow{},
		orphans: map[uint64][]*flow{},
	}
	if role == channel.Server {
		c.nextID = 1
	}
	if c.log == nil {
		c.log = slog.New(slog.DiscardHandler)
	}
	can := channel.Capabilities{Interleaving: true, Lifetime: true, Receipts: true}
	if token, err := alpn.Parse(state.TLS.NegotiatedProtocol); err == nil && token.Experiment == alpn.ExtExperiment {
		c.dialect = wire.Ext
		c.datagrams = state.SupportsDatagrams.Local && state.SupportsDatagrams.Remote
		can.Text, can.Retransmits = true, true
	} else if cfg.Dialect == Quicdc {
		// It cannot skip a gap, so giving a message up would stall the channel.
		c.dialect = wire.Quicdc
		can.Lifetime, can.Receipts = false, false
	}
	c.engine = engine.NewConn(c, limits, engine.Peer{Capabilities: can, Streams: true})
	c.engine.HalfClose = cfg.HalfClose
	c.sender.wake = make(chan struct{}, 1)
	c.inbox.wake, c.inbox.roundTime = make(chan struct{}, 1), round
	if c.shared() {
		c.inbox.roundTime = sharedRound
	}
	return c, nil
}

// start runs the sender, and reads streams until reading is done.
func (c *conn) start(reading context.Context) {
	c.engine.Mu.Lock()
	defer c.engine.Mu.Unlock()
	if c.dialect == wire.Ext {
		c.queueControl(nil, wire.Header{Channel: connectionID, Type: wire.TypeLimit, Length: uint64(c.engine.Limits.MaxMessageSize)})
	}
	c.unwatch = context.AfterFunc(c.qc.Context(), func() {
		c.engine.Mu.Lock()
		defer c.engine.Mu.Unlock()
		c.lost(context.Cause(c.qc.Context()))
	})
	context.AfterFunc(c.engine.Context(), c.Close)
	go c.send()
	go c.inbox.serve(reading)
}

func (c *conn) shared() bool { return c.isFlow != nil }

func (c *conn) failed() bool { return c.engine.Err() != nil }

// after runs f with the lock held, unless the connection has ended by then.
func (c *conn) after(d time.Duration, f func()) *time.Timer {
	return time.AfterFunc(d, func() {
		c.engine.Mu.Lock()
		defer c.engine.Mu.Unlock()
		if !c.failed() {
			f()
			c.frontier.release(c)
		}
	})
}

// RoomFreed implements [engine.Transport]. The engine resumes streams one by one.
func (c *conn) RoomFreed() {}

// Describe implements [engine.Transport].
func (c *conn) Describe(info *channel.Info) {
	state := c.qc.ConnectionState().TLS
	info.Transport = channel.QDC
	info.ALPN = state.NegotiatedProtocol
	info.LocalAddr, info.RemoteAddr = c.qc.LocalAddr(), c.qc.RemoteAddr()
	info.PeerCertificates = state.PeerCertificates
}

// Measure implements [engine.Transport].
func (c *conn) Measure(s *channel.ConnStats) {
	q := c.qc.ConnectionStats()
	s.RTT, s.MinRTT = max(q.SmoothedRTT, q.MinRTT), q.MinRTT // the mean is rounded down
	s.Congestion, s.CongestionWindow = "reno", int(q.CongestionWindow)
	s.PacketsSent, s.PacketsReceived, s.PacketsLost = q.PacketsSent, q.PacketsReceived, q.PacketsLost
	s.BytesSent, s.BytesReceived = q.BytesSent, q.BytesReceived
}

// maxAckDelay is QUIC's default (RFC 9000 §18.2).
const maxAckDelay = 25 * time.Millisecond

// probeTimeout is the longest that QUIC waits before it first retransmits
// (RFC 9002 §6.2.1).
func probeTimeout(s *quic.ConnectionStats) time.Duration {
	return s.SmoothedRTT + max(4*s.MeanDeviation, time.Millisecond) + maxAckDelay
}
