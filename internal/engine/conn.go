package engine

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/list"
)

// ErrIDClosing is how [Transport.Open] says that the ID it needs will be free
// soon. OpenChannel tries again after [Conn.IDFreed].
var ErrIDClosing = errors.New("channel ID is still closing")

// Transport is the protocol under a [Conn].
type Transport interface {
	// Open picks the ID, makes the channel with [Conn.NewChannel] and announces
	// it. For a negotiated channel it announces nothing, and returns the unclaimed
	// channel of that ID if there is one. cfg is valid and has its defaults.
	Open(cfg channel.Config) (*Channel, error)

	// Sendable says that [Conn.Next] may have something new.
	Sendable()

	// RoomFreed says that [Conn.Room] may have grown. It is called for every
	// message read, so it must be cheap.
	RoomFreed()

	// Describe fills in all but the Capabilities. Mu is not held.
	Describe(*channel.Info)

	// Measure fills in the figures of the path. Mu is not held.
	Measure(*channel.ConnStats)

	// Shutdown ends the connection gracefully, now that every channel is closed.
	// It may be called more than once. Mu is not held.
	Shutdown(ctx context.Context) error

	// Close, which follows [Conn.Fail], tells the peer if it needs telling, and
	// returns when the last packet is written. It may be called more than once. Mu
	// is not held.
	Close()
}

// Peer is what the transport has learned of the other end.
type Peer struct {
	// Capabilities leaves MaxMessageSize to the engine.
	Capabilities channel.Capabilities

	// MaxMessageSize is the peer's limit, or zero for none.
	MaxMessageSize int

	// Streams is whether the peer takes larger messages from a writer, as we do.
	Streams bool

	// EndsWithData is whether a message's last piece must have a byte in it. The
	// engine then holds back a writer's newest byte until more follow, or Close.
	EndsWithData bool
}

// Conn implements [channel.Conn].
type Conn struct {
	// Mu guards the engine and the transport.
	Mu sync.Mutex

	// Peer may be changed at any time by the transport.
	Peer Peer

	// Limits has its defaults filled in, and does not change.
	Limits channel.Limits

	// HalfClose is the option of that name; see [Relay].
	HalfClose bool

	transport Transport
	ctx       context.Context
	cancel    context.CancelCauseFunc

	err          *channel.ConnError // why the connection ended
	undelivered  bool               // it ended before the peer held all that was sent
	lostErr      error              // that of the first channel which Shutdown saw cut short
	shuttingDown bool

	channels    list.List[*Channel] // claimed, and not yet closed at both ends
	backlog     list.List[*Channel] // waiting for AcceptChannel
	backlogText int                 // bytes of their labels and protocols
	unclaimed   int
	closing     int       // channels that we closed and the peer has not
	lastClose   time.Time // when the peer last kept up with our closes
	accepting   signal    // backlog has grown
	retired     signal    // a channel or an ID has gone

	sendState
	receiveState
}

// NewConn returns the engine for t. The limits come from [ResolveLimits].
func NewConn(t Transport, limits channel.Limits, peer Peer) *Conn {
	c := &Conn{Peer: peer, Limits: limits, transport: t}
	c.ctx, c.cancel = context.WithCancelCause(context.WithValue(context.Background(), connKey{}, c))
	return c
}

// connKey finds the engine in its context, however the connection is wrapped.
type connKey struct{}

// Relay makes conn's channels go on sending after the peer's close, until they are
// closed at this end too. Whoever forwards another connection's messages needs
// that, since their sender has not heard of the close yet. It is HalfClose
// for a connection that is running, and too late for a close that has already arrived.
// It takes the lock.
func Relay(conn channel.Conn) {
	if c, ok := conn.Context().Value(connKey{}).(*Conn); ok {
		c.Mu.Lock()
		defer c.Mu.Unlock()
		c.HalfClose = true
	}
}

// Public returns c with the methods of [channel.Conn] alone.
func (c *Conn) Public() channel.Conn { return publicConn{c} }

type publicConn struct{ channel.Conn }

// OpenChannel implements [channel.Conn].
func (c *Conn) OpenChannel(ctx context.Context, cfg channel.Config) (channel.DataChannel, error) {
	c.Mu.Lock()
	defer c.Mu.Unlock()
	if err := checkConfig(cfg, c.Peer.Capabilities); err != nil {
		return nil, err
	}
	cfg = normalize(cfg)
	c.awaitCloses(ctx)
	for {
		switch {
		case c.err != nil:
			return nil, c.err
		case c.shuttingDown:
			return nil, &channel.ConnError{Ending: channel.EndShutdown}
		case ctx.Err() != nil:
			return nil, ctx.Err()
		}
		ch, err := c.tryOpen(cfg)
		if err == nil {
			return publicChannel{ch}, nil
		}
		if !errors.Is(err, ErrIDClosing) {
			return nil, err
		}
		if err := c.retired.wait(ctx, &c.Mu); err != nil {
			return nil, err
		}
	}
}

func (c *Conn) tryOpen(cfg channel.Config) (*Channel, error) {
	if c.channels.Len() >= c.Limits.MaxChannels {
		if c.closing > 0 {
			return nil, ErrIDClosing
		}
		return nil, channel.ErrTooManyChannels
	}
	ch, err := c.transport.Open(cfg)
	if err == nil {
		ch.claim(cfg)
	}
	return ch, err
}

// An application that opens, sends and closes in a loop could outrun the peer's
// AcceptChannel and have channels refused. So a peer with a long backlog answers
// a close only on accepting the channel, and we let only maxClosing closes go
// unanswered. A peer that answers none is waited for once, for closePatience.
const (
	maxClosing    = 1024
	closePatience = 2 * time.Second
)

func (c *Conn) awaitCloses(ctx context.Context) {
	for c.closing >= maxClosing && c.err == nil {
		patience, cancel := context.WithDeadline(ctx, c.lastClose.Add(closePatience))
		err := c.retired.wait(patience, &c.Mu)
		cancel()
		if err != nil {
			return
		}
	}
}

// IDFreed wakes the opens that [ErrIDClosing] holds.
func (c *Conn) IDFreed() { c.retired.broadcast() }

// AcceptChannel implements [channel.Conn].
func (c *Conn) AcceptChannel(ctx context.Context) (channel.DataChannel, error) {
	c.Mu.Lock()
	defer c.Mu.Unlock()
	for {
		if ch := c.backlog.Front(); ch != nil && ctx.Err() == nil {
			ch.backlogLink.Remove()
			c.backlogText -= ch.textLen()
			ch.maybeFinish()
			return publicChannel{ch}, nil
		}
		if c.err != nil && c.backlog.Len() == 0 {
			return nil, c.err
		}
		if err := c.accepting.wait(ctx, &c.Mu); err != nil {
			return nil, err
		}
	}
}

// Info implements [channel.Conn].
func (c *Conn) Info() channel.Info {
	var info channel.Info
	c.transport.Describe(&info)
	c.Mu.Lock()
	defer c.Mu.Unlock()
	info.Capabilities = c.Peer.Capabilities
	info.Capabilities.MaxMessageSize, _ = c.sendLimit()
	return info
}

// Stats implements [channel.Conn].
func (c *Conn) Stats() channel.ConnStats {
	var s channel.ConnStats
	c.transport.Measure(&s)
	c.Mu.Lock()
	defer c.Mu.Unlock()
	s.Channels = c.channels.Len()
	s.BufferedBytes = c.buffered
	s.UnreadBytes = c.unread()
	return s
}

func (c *Conn) unread() (total int) {
	for _, n := range c.held[:unaccounted] {
		total += n
	}
	return total
}

// Context implements [channel.Conn].
func (c *Conn) Context() context.Context { return c.ctx }

// Shutdown implements [channel.Conn].
func (c *Conn) Shutdown(ctx context.Context) error {
	if err := c.closeChannels(ctx); err != nil {
		return err
	}
	if c.ctx.Err() == nil {
		// Nothing is left to deliver, so only the caller's impatience is an error now.
		if err := c.transport.Shutdown(ctx); err != nil && ctx.Err() != nil {
			return ctx.Err()
		}
	}
	c.end(channel.EndShutdown)
	c.Mu.Lock()
	defer c.Mu.Unlock()
	return c.lostErr
}

func (c *Conn) closeChannels(ctx context.Context) error {
	c.Mu.Lock()
	defer c.Mu.Unlock()
	if c.err != nil && c.err.Ending != channel.EndShutdown && (c.err.Ending != channel.EndClosed || !c.err.Remote) {
		return c.err
	}
	c.shuttingDown = true
	for ch := range c.channels.All {
		ch.close()
	}
	for c.channels.Len() > 0 {
		if err := c.retired.wait(ctx, &c.Mu); err != nil {
			return err
		}
	}
	if c.undelivered {
		return c.err
	}
	return nil
}

// Close implements [channel.Conn].
func (c *Conn) Close() error {
	c.end(channel.EndClosed)
	return nil
}

func (c *Conn) end(how channel.Ending) {
	c.Mu.Lock()
	c.Fail(&channel.ConnError{Ending: how})
	c.Mu.Unlock()
	c.transport.Close()
}

// Err returns why the connection ended, or nil.
func (c *Conn) Err() *channel.ConnError { return c.err }

// Fail ends the connection, unless it has ended. Queued outgoing messages and
// unfinished incoming ones are dropped, and later calls from the transport have
// no effect. The transport still has to stop itself.
func (c *Conn) Fail(err *channel.ConnError) {
	if c.err != nil {
		return
	}
	c.err = err
	for ch := range c.channels.All {
		c.undelivered = c.undelivered || ch.owesPeer()
		ch.cutOff(err)
		ch.connLink.Remove()
	}
	c.closing = 0
	c.accepting.broadcast()
	c.retired.broadcast()
	c.sendRoom.broadcast()
	c.cancel(err)
}

// Unclaimed returns how many channels hold early data. A transport bounds it by
// Limits.AcceptBacklog.
func (c *Conn) Unclaimed() int { return c.unclaimed }
