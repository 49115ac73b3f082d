package engine

import (
	"context"
	"io"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/list"
)

// Link is a transport's state for one channel.
type Link interface {
	// Finish says that the channel is closing, whichever end began, and that its
	// last message has been taken: the peer is to be told. It is called once.
	Finish()
}

// Channel implements [channel.DataChannel].
//
// A channel starts unclaimed: it holds what arrives, until the peer's open
// ([Channel.Accept]) or our own OpenChannel says what it is. It leaves the
// connection after both [Channel.PeerClosed] and [Channel.Delivered].
type Channel struct {
	// Link is the transport's half.
	Link Link

	conn *Conn
	id   uint64
	cfg  channel.Config

	connLink, backlogLink list.Link[*Channel]

	claimed    bool
	closed     bool // by the application
	peerClosed bool
	finished   bool // Link.Finish has been called
	delivered  bool
	used       bool // a message has been queued for sending
	discarding bool // nobody will read what arrives

	sendErr    error // why sending fails
	receiveErr error // what follows the last message
	lostErr    error // why the peer may never hold what was sent

	stats channel.Stats

	sendQueue
	receiveQueue
}

type publicChannel struct{ channel.DataChannel }

// NewChannel returns an unclaimed channel.
func (c *Conn) NewChannel(id uint64, link Link) *Channel {
	c.unclaimed++
	return &Channel{Link: link, conn: c, id: id}
}

// ID implements [channel.DataChannel]. It needs no lock.
func (ch *Channel) ID() uint64 { return ch.id }

// Config implements [channel.DataChannel].
func (ch *Channel) Config() channel.Config {
	ch.conn.Mu.Lock()
	defer ch.conn.Mu.Unlock()
	return ch.cfg
}

// Options is Config for a transport, which holds the lock.
func (ch *Channel) Options() *channel.Config { return &ch.cfg }

// Claimed reports whether the channel has been opened, by either end.
func (ch *Channel) Claimed() bool { return ch.claimed }

// Closing reports whether either end has begun to close the channel.
func (ch *Channel) Closing() bool { return ch.sendErr != nil }

// Used reports whether a message was ever queued for sending.
func (ch *Channel) Used() bool { return ch.used }

// Stats implements [channel.DataChannel].
func (ch *Channel) Stats() channel.Stats {
	ch.conn.Mu.Lock()
	defer ch.conn.Mu.Unlock()
	return ch.stats
}

// SetPriority implements [channel.DataChannel].
func (ch *Channel) SetPriority(p channel.Priority) {
	ch.conn.Mu.Lock()
	defer ch.conn.Mu.Unlock()
	ch.cfg.Priority = p
	ch.cfg = normalize(ch.cfg)
}

func (ch *Channel) claim(cfg channel.Config) {
	ch.cfg, ch.claimed = normalize(cfg), true
	ch.conn.unclaimed--
	ch.conn.channels.PushBack(&ch.connLink, ch)
	ch.reaccount()
	ch.maybeFinish()
	ch.maybeRetire()
}

// CanAccept reports whether Accept would succeed.
func (ch *Channel) CanAccept() bool {
	c := ch.conn
	return c.err == nil && c.channels.Len() < c.Limits.MaxChannels && c.backlog.Len() < c.Limits.AcceptBacklog &&
		c.backlogText < max(c.Limits.ReceiveBuffer, minBacklogText)
}

// minBacklogText is what the labels and protocols of waiting channels may take,
// however small the receive buffer. Unbounded, they could take 512 MiB.
const minBacklogText = 4 << 20

func (ch *Channel) textLen() int { return len(ch.cfg.Label) + len(ch.cfg.Protocol) }

// Accept claims the channel for the peer's open and offers it to the
// application. Past a limit it refuses the channel instead, and returns false.
func (ch *Channel) Accept(cfg channel.Config) bool {
	c := ch.conn
	if c.err != nil {
		return false
	}
	if !ch.CanAccept() {
		ch.Refuse()
		return false
	}
	c.backlog.PushBack(&ch.backlogLink, ch)
	ch.claim(cfg)
	c.backlogText += ch.textLen()
	if c.shuttingDown {
		ch.close()
	}
	c.accepting.broadcast()
	return true
}

// Refuse closes an unclaimed channel, which the application never sees, and
// discards all that arrives on it. It counts against no limit of the engine's,
// so the transport must bound how many it remembers.
func (ch *Channel) Refuse() {
	ch.claimed, ch.discarding = true, true
	ch.conn.unclaimed--
	ch.dropIncoming(func(*Incoming) bool { return true })
	ch.stopSending(&channel.ClosedError{})
}

// Close implements [channel.DataChannel].
func (ch *Channel) Close() error {
	ch.conn.Mu.Lock()
	defer ch.conn.Mu.Unlock()
	ch.close()
	return nil
}

func (ch *Channel) close() {
	if ch.closed {
		return
	}
	c := ch.conn
	ch.closed = true
	if ch.connLink.Linked() {
		if c.closing++; c.closing == maxClosing {
			c.lastClose = time.Now()
		}
	}
	ch.reaccount()
	ch.stopSending(&channel.ClosedError{})
}

// Shutdown implements [channel.DataChannel].
func (ch *Channel) Shutdown(ctx context.Context) error {
	c := ch.conn
	c.Mu.Lock()
	defer c.Mu.Unlock()
	ch.close()
	for !ch.delivered && c.err == nil {
		if err := ch.writable.wait(ctx, &c.Mu); err != nil {
			return err
		}
	}
	if ch.lostErr == nil && !ch.delivered && !ch.peerClosed {
		return c.err
	}
	return ch.lostErr
}

// PeerClosed says that the peer has closed the channel, and that each of its
// messages has been finished or abandoned. Our queued messages are still sent.
func (ch *Channel) PeerClosed() {
	if ch.peerClosed || ch.conn.err != nil {
		return
	}
	ch.peerClosed = true
	ch.stopReceiving(io.EOF)
	// A peer without receipts waits for no answer.
	if !ch.conn.HalfClose || !ch.conn.Peer.Capabilities.Receipts || !ch.claimed {
		ch.stopSending(&channel.ClosedError{Remote: true})
	}
	ch.maybeRetire()
}

// Delivered says, after [Link.Finish], that the peer holds all that was sent.
func (ch *Channel) Delivered() {
	if ch.delivered || ch.conn.err != nil {
		return
	}
	ch.delivered = true
	ch.writable.broadcast()
	ch.maybeRetire()
}

// Fail cuts a claimed channel short: queued outgoing messages are dropped, later
// incoming ones are discarded, and every call ends with err. The close still
// runs its course, from [Link.Finish] on.
func (ch *Channel) Fail(err *channel.ClosedError) {
	ch.discarding = true
	ch.cutOff(err)
	ch.maybeFinish()
}

// PeerRefused is [Channel.Fail] for a channel whose Open the peer turned down.
func (ch *Channel) PeerRefused() {
	ch.Fail(&channel.ClosedError{Remote: true, Reason: "the peer refused the channel"})
}

func (ch *Channel) owesPeer() bool { return ch.used && !ch.delivered }

func (ch *Channel) cutOff(err error) {
	if ch.owesPeer() && ch.lostErr == nil {
		ch.lostErr = err
	}
	ch.sendErr = err
	ch.dropOutgoing(err)
	ch.stopReceiving(err)
	ch.writable.broadcast()
}

func (ch *Channel) stopSending(err error) {
	if ch.sendErr == nil {
		ch.sendErr = err
		if ch.writer != nil {
			ch.writer.abort(err)
		}
		ch.writable.broadcast()
		ch.conn.sendRoom.broadcast()
	}
	ch.maybeFinish()
}

func (ch *Channel) maybeFinish() {
	c := ch.conn
	if ch.finished || !ch.claimed || ch.sendErr == nil || ch.outgoing.Len() > 0 || c.err != nil {
		return
	}
	if !ch.closed && ch.backlogLink.Linked() && c.backlog.Len() > c.Limits.AcceptBacklog/2 {
		return // see maxClosing
	}
	ch.finished = true
	ch.Link.Finish()
}

func (ch *Channel) maybeRetire() {
	if !ch.peerClosed || !ch.delivered || !ch.connLink.Linked() {
		return
	}
	c := ch.conn
	ch.connLink.Remove()
	if c.shuttingDown && c.lostErr == nil {
		c.lostErr = ch.lostErr
	}
	if ch.closed {
		if c.closing--; c.closing >= maxClosing {
			c.lastClose = time.Now()
		}
		ch.reaccount()
	}
	c.retired.broadcast()
}
