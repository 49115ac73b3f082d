package engine

import (
	"context"
	"errors"
	"io"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/buffer"
	"github.com/datachannel/datachannel/internal/list"
)

var errReaderClosed = errors.New("read from a message reader that has been closed")

// receiveQueue is a channel's part of the receive side.
type receiveQueue struct {
	ready     list.List[*Incoming] // in the order of delivery; not all are whole yet
	unordered list.List[*Incoming] // unfinished, and free to be overtaken
	readers   int32                // calls that are waiting for data
	streamers int32                // those of them that can use a part of a message
	readable  signal
	copiedOut bool // the latest message went to NextReader
}

// Receive implements [channel.DataChannel].
func (ch *Channel) Receive(ctx context.Context) (channel.Message, error) {
	msg, pieces, err := ch.receive(ctx)
	if err == nil && msg.Data == nil {
		msg.Data = pieces.Take()
	}
	return msg, err
}

func (ch *Channel) receive(ctx context.Context) (msg channel.Message, pieces buffer.Chain, err error) {
	c := ch.conn
	c.Mu.Lock()
	defer c.Mu.Unlock()
	for err = ctx.Err(); err == nil; err = ch.awaitData(ctx, false) {
		switch in := ch.front(); {
		case in == nil:
			if ch.receiveErr != nil {
				return msg, pieces, ch.receiveErr
			}
		case in.oversize():
			return msg, pieces, &channel.SizeError{Size: in.size, Limit: int64(c.Limits.MaxMessageSize)}
		case in.complete:
			msg = channel.Message{Data: in.whole, Kind: in.kind}
			pieces, in.pieces = in.pieces, buffer.Chain{}
			in.loan, ch.copiedOut = buffer.Loan{}, false // the caller keeps it
			in.drop()
			if in.pooled {
				*in = Incoming{}
				incomingPool.Put(in)
			}
			c.roomFreed()
			return msg, pieces, nil
		}
	}
	return msg, pieces, err
}

// awaitData blocks as one of the readers whose messages are always admitted.
func (ch *Channel) awaitData(ctx context.Context, streaming bool) error {
	c := ch.conn
	if streaming {
		ch.streamers++
		defer func() { ch.streamers-- }()
	}
	ch.readers++
	c.readers++
	ch.await()
	c.roomFreed()
	err := ch.readable.wait(ctx, &c.Mu)
	ch.readers--
	c.readers--
	return err
}

// NextReader implements [channel.DataChannel].
func (ch *Channel) NextReader(ctx context.Context) (channel.Kind, io.ReadCloser, error) {
	c := ch.conn
	c.Mu.Lock()
	defer c.Mu.Unlock()
	err := ctx.Err()
	for ; err == nil; err = ch.awaitData(ctx, true) {
		in := ch.front()
		if in == nil {
			in = ch.unordered.Front()
		}
		if in == nil && ch.receiveErr != nil {
			return 0, nil, ch.receiveErr
		}
		// A header alone may be all that an expired message leaves.
		if in != nil && (in.complete || in.len() > 0 || in.oversize()) {
			in.link.Remove()
			in.taken, ch.copiedOut = true, true
			in.reaccount()
			in.pull()
			ch.readable.broadcast()
			return in.kind, &reader{in: in, ctx: ctx}, nil
		}
	}
	return 0, nil, err
}

// pull resumes a message that is no longer too far ahead of its reader.
func (in *Incoming) pull() {
	if in.taken && in.len() == 0 || !in.connLink.Linked() && !in.aheadOfReader() {
		in.resume()
	}
}

// reader streams one message out of the queue.
type reader struct {
	in  *Incoming
	ctx context.Context
	err error
}

func (r *reader) Read(p []byte) (int, error) {
	in := r.in
	ch := in.ch
	c := ch.conn
	c.Mu.Lock()
	defer c.Mu.Unlock()
	for r.err == nil {
		switch {
		case in.Unwanted():
			r.err = channel.ErrAbandoned
			if ch.receiveErr != nil && !errors.Is(ch.receiveErr, io.EOF) {
				r.err = ch.receiveErr
				ch.dropIncoming(func(*Incoming) bool { return ch.endsAtGap() })
			}
		case in.len() > 0 || in.complete || len(p) == 0:
			return r.take(p)
		default:
			if err := ch.awaitData(r.ctx, true); err != nil {
				return 0, err
			}
		}
	}
	return 0, r.err
}

func (r *reader) take(p []byte) (int, error) {
	in := r.in
	n := copy(p, in.whole)
	in.whole = in.whole[n:]
	n += in.pieces.Read(p[n:])
	if in.complete && in.len() == 0 {
		r.err = io.EOF
		in.drop()
	} else {
		in.reaccount()
		in.pull()
	}
	in.ch.conn.roomFreed()
	return n, r.err
}

func (r *reader) Close() error {
	c := r.in.ch.conn
	c.Mu.Lock()
	defer c.Mu.Unlock()
	if r.err == nil {
		r.err = errReaderClosed
	}
	r.in.drop()
	c.roomFreed()
	return nil
}
