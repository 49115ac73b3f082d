package engine

import (
	"context"
	"errors"
	"unicode/utf8"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/buffer"
)

var errNotUTF8 = errors.New("text message is not valid UTF-8")

// Send implements [channel.DataChannel].
func (ch *Channel) Send(ctx context.Context, data []byte) error {
	return send(ctx, ch, channel.Binary, data)
}

// SendText implements [channel.DataChannel].
func (ch *Channel) SendText(ctx context.Context, text string) error {
	if !utf8.ValidString(text) {
		return errNotUTF8
	}
	return send(ctx, ch, channel.Text, text)
}

// copyUnlocked is the size from which a message is copied without the lock, so
// that the copy holds up no other channel.
const copyUnlocked = 4 << 10

func send[B []byte | string](ctx context.Context, ch *Channel, kind channel.Kind, data B) error {
	c := ch.conn
	c.Mu.Lock()
	defer c.Mu.Unlock()
	if limit, remote := c.sendLimit(); len(data) > limit {
		return &channel.SizeError{Size: int64(len(data)), Limit: int64(limit), Remote: remote}
	}
	deadline := ch.deadline()
	for {
		if err := ch.sendError(); err != nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		room, full := ch.fullFor(len(data) + messageOverhead)
		if !full {
			break
		}
		if err := room.wait(ctx, &c.Mu); err != nil {
			return err
		}
	}

	m := newOutgoing(ch, kind)
	m.Deadline, m.complete = deadline, true
	m.oversize = len(data) > c.Limits.ChannelSendBuffer
	m.charge(len(data) + messageOverhead)
	if buffer.Fits(len(data)) {
		m.data.Lend(&m.short)
	}
	if len(data) < copyUnlocked {
		buffer.Append(&m.data, data)
	} else {
		c.Mu.Unlock()
		buffer.Append(&m.data, data)
		c.Mu.Lock()
		if err := ch.sendError(); err != nil {
			m.charge(-m.charged)
			m.data.Reset()
			return err
		}
	}
	ch.addBuffered(len(data))
	ch.enqueue(m)
	return nil
}

func (ch *Channel) sendError() error {
	if err := ch.conn.err; err != nil {
		return err
	}
	return ch.sendErr
}

// sendLimit returns the largest message that Send takes, and whether it is the
// peer that limits it.
func (c *Conn) sendLimit() (limit int, remote bool) {
	if peer := c.Peer.MaxMessageSize; peer > 0 && peer < c.Limits.MaxMessageSize {
		return peer, true
	}
	return c.Limits.MaxMessageSize, false
}

// fullFor returns what to wait for if a message of that cost does not fit.
//
// Messages larger than a channel's buffer have a budget of their own, so that
// they keep no ordinary message out. Both budgets may be overshot by the message
// that crosses them, or large messages would starve behind small ones.
func (ch *Channel) fullFor(cost int) (room wakeUp, full bool) {
	c := ch.conn
	perChannel, limit := c.Limits.ChannelSendBuffer, c.Limits.SendBuffer
	switch {
	case ch.charged > 0 && ch.charged+cost > perChannel:
		ch.wanted = max(ch.wanted, cost)
		return wakeUp{ch.writable.next()}, true
	case cost-messageOverhead > perChannel:
		if c.oversize > limit+messageOverhead {
			return wakeUp{c.sendRoom.next()}, true
		}
	case c.ordinary >= limit:
		// A short message on an idle channel need not wait for the busy ones.
		if cost > copyUnlocked || c.ordinary >= limit+2*perChannel {
			return wakeUp{c.sendRoom.next()}, true
		}
		if ch.charged > 0 {
			return wakeUp{c.sendRoom.next(), ch.writable.next()}, true
		}
	}
	return wakeUp{}, false
}

// charge changes what m takes of the send buffers, and wakes whoever now fits.
func (m *Outgoing) charge(n int) {
	ch := m.Channel
	c := ch.conn
	m.charged += n
	ch.charged += n
	if m.oversize {
		// It keeps its whole share until it is gone. That bounds the unfinished
		// messages in the peer's receive buffer too.
		if n > 0 {
			m.share = n
			c.oversize += n
		} else if m.charged == 0 {
			c.oversize -= m.share
			c.sendRoom.broadcast()
		}
	} else {
		c.ordinary += n
		// Waking a little late lets each sleeper queue many messages.
		if n < 0 && c.ordinary < c.Limits.SendBuffer-c.Limits.SendBuffer/16 {
			c.sendRoom.broadcast()
		}
	}
	if n >= 0 {
		return
	}
	limit := c.Limits.ChannelSendBuffer
	if ch.charged == 0 || m == ch.writing() || ch.charged+max(ch.wanted, limit/16) <= limit {
		ch.wanted = 0
		ch.writable.broadcast()
	}
}

func (ch *Channel) addBuffered(n int) {
	ch.stats.BufferedBytes += n
	ch.conn.buffered += n
}
