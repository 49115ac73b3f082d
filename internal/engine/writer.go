package engine

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/buffer"
)

var errWriterClosed = errors.New("write to a message that has been completed")

// writeStep bounds the copying done in one hold of the lock.
const writeStep = 64 << 10

// writer streams one message into a channel's queue.
type writer struct {
	ch   *Channel
	ctx  context.Context
	stop func() bool // the watch on ctx

	turn sync.Mutex // keeps concurrent Writes whole

	m       *Outgoing // nil once the message is completed or given up
	err     error
	written int64
	newest  [1]byte // see Peer.EndsWithData
	held    int     // how many bytes of newest are in use
	text    utf8Checker
}

// NextWriter implements [channel.DataChannel].
func (ch *Channel) NextWriter(ctx context.Context, kind channel.Kind) (channel.MessageWriter, error) {
	if kind != channel.Binary && kind != channel.Text {
		return nil, fmt.Errorf("message kind %d is neither Binary nor Text", kind)
	}
	c := ch.conn
	c.Mu.Lock()
	defer c.Mu.Unlock()
	for {
		if err := ch.sendError(); err != nil {
			return nil, err
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		room, full := ch.fullFor(messageOverhead)
		if ch.writer != nil {
			room = wakeUp{ch.writable.next()}
		} else if !full {
			break
		}
		if err := room.wait(ctx, &c.Mu); err != nil {
			return nil, err
		}
	}
	w := &writer{ch: ch, ctx: ctx, m: newOutgoing(ch, kind)}
	w.m.charge(messageOverhead)
	w.stop = context.AfterFunc(ctx, func() {
		c.Mu.Lock()
		defer c.Mu.Unlock()
		w.abort(ctx.Err())
	})
	ch.writer = w
	ch.enqueue(w.m)
	return w, nil
}

// writing returns the message that the channel's writer is at, or nil.
func (ch *Channel) writing() *Outgoing {
	if ch.writer == nil {
		return nil
	}
	return ch.writer.m
}

func (w *writer) Write(p []byte) (int, error) {
	w.turn.Lock()
	defer w.turn.Unlock()
	for done := 0; ; {
		n, err := w.writeSome(p[done:])
		if done += n; err != nil || done == len(p) {
			return done, err
		}
	}
}

func (w *writer) writeSome(p []byte) (int, error) {
	ch := w.ch
	c := ch.conn
	c.Mu.Lock()
	defer c.Mu.Unlock()
	if limit := int64(c.Peer.MaxMessageSize); limit > 0 && !c.Peer.Streams && w.written+int64(len(p)) > limit {
		w.abort(&channel.SizeError{Size: w.written + int64(len(p)), Limit: limit, Remote: true})
	}
	if err := w.awaitRoom(); err != nil || len(p) == 0 {
		return 0, err
	}
	m := w.m
	p = p[:min(len(p), writeStep)]
	if m.Kind == channel.Text && !w.text.add(p) {
		w.abort(errNotUTF8)
		return 0, w.err
	}
	before := m.Len()
	buffer.Append(&m.data, w.newest[:w.held])
	if c.Peer.EndsWithData {
		w.newest[0], w.held = p[len(p)-1], 1
	}
	buffer.Append(&m.data, p[:len(p)-w.held])
	w.written += int64(len(p))
	w.queued(m, m.Len()-before)
	return len(p), nil
}

// awaitRoom looks only at the message's own bytes. Messages queued behind it
// cannot leave before it does, so waiting for them would never end.
func (w *writer) awaitRoom() error {
	ch := w.ch
	c := ch.conn
	for {
		if err := w.ctx.Err(); err != nil {
			w.abort(err)
		}
		if w.m == nil {
			return w.err
		}
		if w.m.Len() < c.Limits.ChannelSendBuffer && (c.ordinary < c.Limits.SendBuffer || !w.m.sendable()) {
			return nil
		}
		_ = ch.writable.wait(w.ctx, &c.Mu) // ctx is checked above
	}
}

// queued accounts for n more bytes of m, whose lifetime starts anew.
func (w *writer) queued(m *Outgoing, n int) {
	m.charge(n)
	w.ch.addBuffered(n)
	if m.sendable() {
		m.Deadline = w.ch.deadline()
		w.ch.armExpiry(m)
	}
	w.ch.schedule()
}

func (w *writer) Close() error {
	w.turn.Lock()
	defer w.turn.Unlock()
	w.ch.conn.Mu.Lock()
	defer w.ch.conn.Mu.Unlock()
	if err := w.ctx.Err(); err != nil {
		w.abort(err)
	}
	if !w.text.whole() {
		w.abort(errNotUTF8)
	}
	m := w.m
	if m == nil {
		if errors.Is(w.err, errWriterClosed) {
			return nil
		}
		return w.err
	}
	buffer.Append(&m.data, w.newest[:w.held])
	m.complete = true
	w.detach(errWriterClosed)
	w.queued(m, w.held)
	return nil
}

func (w *writer) Abort() error {
	w.ch.conn.Mu.Lock()
	defer w.ch.conn.Mu.Unlock()
	w.abort(channel.ErrAbandoned)
	return nil
}

func (w *writer) abort(err error) {
	if w.m != nil {
		w.m.abandon(err)
	}
}

// detach parts the writer from its message. Further writes fail with err.
func (w *writer) detach(err error) {
	w.m, w.err = nil, err
	w.stop()
	w.ch.writer = nil
	w.ch.writable.broadcast()
}
