package channel

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// writeChunk is the message size that every WebRTC stack takes (RFC 8841 §6.1).
	writeChunk = 64 << 10
	// readChunk is as much as io.Copy asks for.
	readChunk = 32 << 10
)

var errNoStream = fmt.Errorf("a byte stream needs a reliable, ordered channel: %w", errors.ErrUnsupported)

// NetConn returns ch as a byte stream with deadlines. It takes over the channel's
// messages, so ch should no longer be sent or received on directly.
//
// Write splits its bytes into binary messages of at most 64 KiB, or the
// connection's limit if that is lower. Read takes messages of any kind and length
// and ignores their boundaries. A call that meets its deadline loses nothing: what
// Write counted is delivered, and the next Read goes on where the last one stopped.
// If the peer aborts a message that Read has begun on, the stream has a hole, and
// every Read from there on fails with [ErrAbandoned].
//
// Close closes the channel in both directions. It ends blocked calls at once, and
// what was written is still delivered; [DataChannel.Shutdown] waits for that.
//
// An unordered or partially reliable channel cannot carry a byte stream. On one,
// Read and Write fail with [errors.ErrUnsupported].
func NetConn(ch DataChannel) net.Conn {
	cfg := ch.Config()
	c := &netConn{
		ch:        ch,
		addr:      channelAddr{cfg.Label, ch.ID()},
		usable:    !cfg.Unordered && cfg.Reliability.Reliable(),
		readTurn:  make(chan struct{}, 1),
		writeTurn: make(chan struct{}, 1),
		fetched:   make(chan fetchResult, 1),
		chunk:     writeChunk,
	}
	c.open, c.cancel = context.WithCancelCause(context.Background())
	c.readDeadline.start(c.open)
	c.writeDeadline.start(c.open)
	return c
}

type netConn struct {
	ch     DataChannel
	addr   channelAddr
	usable bool

	open   context.Context // until Close
	cancel context.CancelCauseFunc
	closed atomic.Bool

	readDeadline, writeDeadline deadline

	// Turns are channels, so that waiting for one honours the deadline.
	readTurn, writeTurn chan struct{}

	// Guarded by readTurn. While fetching, message and buf belong to fetch.
	fetching bool
	fetched  chan fetchResult
	message  io.ReadCloser
	buf      []byte
	unread   []byte
	readErr  error

	chunk int // guarded by writeTurn
}

type fetchResult struct {
	data []byte
	err  error
}

func (c *netConn) Read(p []byte) (int, error) {
	ctx := c.readDeadline.context()
	if err := c.takeTurn(ctx, c.readTurn); err != nil {
		return 0, c.error("read", err)
	}
	defer func() { <-c.readTurn }()
	if len(c.unread) == 0 && c.readErr == nil && len(p) > 0 {
		if !c.fetching {
			c.fetching = true
			go c.fetch()
		}
		select {
		case r := <-c.fetched:
			c.fetching, c.unread, c.readErr = false, r.data, r.err
		case <-ctx.Done():
			return 0, c.error("read", context.Cause(ctx))
		}
	}
	if len(c.unread) == 0 && c.readErr != nil {
		return 0, c.error("read", c.readErr)
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

// fetch gets the next bytes. It has a goroutine of its own because a message's
// reader does not survive its context, and a deadline must not cost the message.
func (c *netConn) fetch() {
	if c.buf == nil {
		c.buf = make([]byte, readChunk)
	}
	var n int
	var err error
	for n == 0 && err == nil {
		n, err = c.readMessage()
	}
	if err != nil && c.open.Err() != nil {
		err = net.ErrClosed
	}
	c.fetched <- fetchResult{c.buf[:n], err}
}

// readMessage reads once from the current message, or else from the next.
func (c *netConn) readMessage() (int, error) {
	if c.message == nil {
		_, message, err := c.ch.NextReader(c.open)
		if err != nil {
			return 0, err
		}
		c.message = message
	}
	n, err := c.message.Read(c.buf)
	if err != nil {
		c.dropMessage()
	}
	if errors.Is(err, io.EOF) {
		return n, nil
	}
	return n, err
}

func (c *netConn) dropMessage() {
	if c.message != nil {
		c.message.Close()
		c.message = nil
	}
}

func (c *netConn) Write(p []byte) (int, error) {
	ctx := c.writeDeadline.context()
	if err := c.takeTurn(ctx, c.writeTurn); err != nil {
		return 0, c.error("write", err)
	}
	defer func() { <-c.writeTurn }()
	done := 0
	for done < len(p) {
		n := min(len(p)-done, c.chunk)
		err := c.ch.Send(ctx, p[done:done+n])
		if err == nil {
			done += n
			continue
		}
		// A channel does not tell its size limit in any other way.
		if size, ok := errors.AsType[*SizeError](err); ok && 0 < size.Limit && size.Limit < int64(n) {
			c.chunk = int(size.Limit)
			continue
		}
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		return done, c.error("write", err)
	}
	return done, nil
}

func (c *netConn) takeTurn(ctx context.Context, turn chan struct{}) error {
	switch {
	case c.open.Err() != nil:
		return net.ErrClosed
	case !c.usable:
		return errNoStream
	case ctx.Err() != nil:
		return context.Cause(ctx)
	}
	select {
	case turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (c *netConn) Close() error {
	if c.closed.Swap(true) {
		return c.error("close", net.ErrClosed)
	}
	c.cancel(net.ErrClosed)
	c.readDeadline.set(time.Time{})
	c.writeDeadline.set(time.Time{})

	// The turn is never given back. An unfinished reader would hold up the close.
	c.readTurn <- struct{}{}
	if c.fetching {
		<-c.fetched
	}
	c.dropMessage()
	return c.ch.Close()
}

func (c *netConn) LocalAddr() net.Addr  { return c.addr }
func (c *netConn) RemoteAddr() net.Addr { return c.addr }

func (c *netConn) SetDeadline(t time.Time) error {
	if err := c.SetReadDeadline(t); err != nil {
		return err
	}
	return c.SetWriteDeadline(t)
}

func (c *netConn) SetReadDeadline(t time.Time) error  { return c.setDeadline(&c.readDeadline, t) }
func (c *netConn) SetWriteDeadline(t time.Time) error { return c.setDeadline(&c.writeDeadline, t) }

func (c *netConn) setDeadline(d *deadline, t time.Time) error {
	if c.open.Err() != nil {
		return c.error("set", net.ErrClosed)
	}
	d.set(t)
	return nil
}

// error wraps err as package net does. Callers compare io.EOF with ==.
func (c *netConn) error(op string, err error) error {
	if errors.Is(err, io.EOF) {
		return io.EOF
	}
	return &net.OpError{Op: op, Net: c.addr.Network(), Addr: c.addr, Err: err}
}

// channelAddr stands for both ends, since a channel does not know its connection.
type channelAddr struct {
	label string
	id    uint64
}

func (channelAddr) Network() string  { return "datachannel" }
func (a channelAddr) String() string { return fmt.Sprintf("%q#%d", a.label, a.id) }

// deadline is a context whose end can be moved while calls wait on it.
type deadline struct {
	parent context.Context

	mu     sync.Mutex
	ctx    context.Context
	cancel context.CancelCauseFunc
	timer  *time.Timer
}

func (d *deadline) start(parent context.Context) {
	d.parent = parent
	d.ctx, d.cancel = context.WithCancelCause(parent)
}

func (d *deadline) context() context.Context {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.ctx
}

func (d *deadline) set(t time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.timer != nil && !d.timer.Stop() {
		d.cancel(os.ErrDeadlineExceeded) // the timer's own call may be yet to run
	}
	d.timer = nil
	if d.ctx.Err() != nil {
		d.ctx, d.cancel = context.WithCancelCause(d.parent)
	}
	switch cancel, wait := d.cancel, time.Until(t); {
	case t.IsZero():
	case wait <= 0:
		cancel(os.ErrDeadlineExceeded)
	default:
		d.timer = time.AfterFunc(wait, func() { cancel(os.ErrDeadlineExceeded) })
	}
}
