package sctp

import (
	"errors"
	"io"
	"sync"
	"time"

	"github.com/datachannel/datachannel/channel"
)

const (
	// maxPacket is the most that a DTLS record holds.
	maxPacket = 16 << 10

	// readBatch is how many packets are read before the peer gets an answer, if
	// they keep coming.
	readBatch = 64

	// readPatience is how long the answer waits for packets that are said to be
	// buffered. DTLS drops those that prove to be replayed or forged.
	readPatience = time.Millisecond

	// batchBytes is what one system call can send with segmentation offload.
	batchBytes = 60 << 10
)

// batch is packets on their way from under the lock to the socket.
type batch struct {
	bytes   [batchBytes]byte
	packets [][]byte
}

// An idle connection holds no batch.
var batches = sync.Pool{New: func() any { return new(batch) }}

// readLoop feeds the association until the socket is closed. It never writes, so
// a socket that blocks a writer cannot stop both ends.
func (c *connection) readLoop() {
	defer c.wake()
	overdue := time.AfterFunc(never, c.wake)
	defer overdue.Stop()
	buf := make([]byte, maxPacket)
	for unanswered := 1; ; unanswered++ {
		n, err := c.socket.Read(buf)
		c.engine.Mu.Lock()
		switch {
		case err == nil:
			c.receive(buf[:n], time.Now())
		case transient(err):
			err = nil
		case errors.Is(err, io.EOF):
			c.assoc.End(&channel.ConnError{Ending: channel.EndClosed, Remote: true})
		default:
			c.assoc.End(&channel.ConnError{Ending: channel.EndFailure, Err: err})
		}
		ended := c.assoc.Err() != nil
		c.engine.Mu.Unlock()
		if err != nil {
			return
		}
		if ended || unanswered == readBatch || !c.socket.buffered() {
			unanswered = 0
			overdue.Stop()
			c.wake()
		} else {
			overdue.Reset(readPatience)
		}
	}
}

func (c *connection) receive(p []byte, now time.Time) {
	was := c.assoc.Established()
	c.now = now
	c.assoc.Receive(p, now.Sub(c.start))
	if !was && c.assoc.Established() {
		c.announce()
		close(c.established)
	}
}

// writeLoop sends the association's packets and keeps its timer. It ends the
// engine only after the last packet, because the socket's owner may take the
// engine's end as leave to free the socket.
func (c *connection) writeLoop() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	stalled := time.AfterFunc(never, c.giveUpWriting)
	defer stalled.Stop()
	var armed time.Duration
	var size int
	for {
		b := batches.Get().(*batch)
		more, deadline, stats, ended := c.gather(b)
		if len(b.packets) > 0 {
			stalled.Reset(c.cfg.IdleTimeout)
			c.socket.writeAll(b.packets)
			stalled.Stop()
		}
		batches.Put(b)
		if stats.PacketSize != size {
			size = stats.PacketSize
			c.cfg.Logger.Debug("SCTP path MTU", "bytes", size)
		}
		switch {
		case more:
		case ended != nil:
			c.finish(ended)
			return
		default:
			// Most deadlines move away. Waking for nothing once costs less than
			// following them.
			if deadline < armed {
				armed = deadline
				timer.Reset(deadline - time.Since(c.start))
			}
			select {
			case <-c.wakeups:
			case <-timer.C:
				armed = never
			}
		}
	}
}

// giveUpWriting frees the write loop from a socket that takes nothing. The
// association's own timers do not run meanwhile.
func (c *connection) giveUpWriting() {
	c.engine.Mu.Lock()
	c.assoc.End(&channel.ConnError{Ending: channel.EndTimeout})
	c.engine.Mu.Unlock()
	c.socket.close()
}

// gather fills b, and reports whether the association may have more.
func (c *connection) gather(b *batch) (more bool, deadline time.Duration, stats channel.ConnStats, ended *channel.ConnError) {
	path, changed := c.socket.path()
	c.engine.Mu.Lock()
	defer c.engine.Mu.Unlock()
	select {
	case <-c.wakeups: // this poll serves it
	default:
	}
	c.now = time.Now()
	now := c.now.Sub(c.start)
	if changed {
		c.assoc.SetPath(path, now)
	}
	b.packets = b.packets[:0]
	for free := b.bytes[:]; ; {
		if more = len(free) < c.cfg.MaxMTU; more {
			break
		}
		p := c.assoc.Poll(free[:0], now)
		if p == nil {
			break
		}
		b.packets, free = append(b.packets, p), free[len(p):]
	}
	return more, c.assoc.Deadline(), c.assoc.Stats(), c.assoc.Err()
}

func (c *connection) finish(err *channel.ConnError) {
	c.engine.Mu.Lock()
	c.end(err)
	c.engine.Mu.Unlock()
	c.socket.close()
	c.cfg.Logger.Debug("SCTP association ended", "cause", err.Error())
}
