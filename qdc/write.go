package qdc

import (
	"bytes"
	"context"
	"errors"
	"os"
	"time"

	"github.com/quic-go/quic-go"
)

// quic-go would queue all that flow control allows, which could put megabytes
// ahead of an urgent message. So after every quantum of bytes the sender waits
// until they are in packets.
const (
	quantumTime = 2 * time.Millisecond // outlasts the sender's wake-up and a pacing burst
	minQuantum  = 2 * packetPayload
	maxQuantum  = 256 << 10
)

// quic-go sends lower urgencies first, and the streams of one urgency in the order
// of their IDs. Ours are above its default of 3, so that media goes first.
const (
	urgency     = 4
	urgencyLast = 5
)

func quantum(path *quic.ConnectionStats) int {
	perQuantum := path.CongestionWindow * uint64(quantumTime) / uint64(max(path.SmoothedRTT, time.Microsecond))
	// Each wait may leave a packet part empty, which on a slow path would be every other
	// one. A quarter of the window delays an urgent message by a quarter of a round trip.
	fewPackets := min(path.CongestionWindow/4, 4*minQuantum)
	return int(min(max(perQuantum, fewPackets, minQuantum), maxQuantum))
}

// lead is how far the sender may be ahead of the wire.
type lead struct {
	bytes     int
	excused   int    // bytes taken as sent since the last wait
	wireBytes uint64 // QUIC's count when bytes was zero
}

// afterIdle spares a sender that is slower than the path most of its waits, each
// of which splits a message over two packets. QUIC's count has headers and other
// traffic in it, so it is trusted only so far.
func (l *lead) afterIdle(wireBytes uint64) {
	if wireBytes-l.wireBytes >= uint64(l.bytes) && l.excused < 16*minQuantum {
		*l = lead{excused: l.excused + l.bytes, wireBytes: wireBytes}
	}
}

// write hands p to QUIC. It waits for the network, but not for flow control,
// which may hold back one stream and not the others.
func (c *conn) write(p piece) {
	if p.str == nil {
		// It waits while QUIC's short queue is full. An error is a lost datagram.
		_ = c.qc.SendDatagram(p.data)
		return
	}
	if !p.continued {
		p.str.SetPriority(urgency, false)
	}
	rest, err := c.tryWrite(p)
	if errors.Is(err, quic.ErrWouldBlock) {
		c.writeLater(p, bytes.Clone(rest))
		return
	}
	c.wrote(p, err)
}

func (c *conn) tryWrite(p piece) (rest []byte, err error) {
	s := &c.sender
	rest = p.data
	if p.keep > 0 {
		if err := p.str.TryWriteAll(rest[:p.keep]); err != nil {
			return rest, err
		}
		p.str.SetReliableBoundary()
		rest = rest[p.keep:]
	}
	s.lead.bytes += len(p.data)
	limit := quantum(&s.path)
	direct := limit == maxQuantum && len(rest) >= minDirect
	if !direct && s.lead.bytes < limit || len(rest) < 2 {
		return rest, p.str.TryWriteAll(rest)
	}

	// Write returns once what is left fits into one packet. The stream must go last for
	// that to hold of the others too.
	if p.continued {
		p.str.SetPriority(urgencyLast, false)
		defer p.str.SetPriority(urgency, false)
	}
	if direct {
		rest, err = writeDirect(p.str, rest)
	}
	if !direct || errors.Is(err, os.ErrDeadlineExceeded) {
		rest, err = writeReserved(p.str, rest)
	}
	if err == nil {
		s.lead = lead{wireBytes: c.qc.ConnectionStats().BytesSent}
	}
	return rest, err
}

// minDirect is the size from which writeDirect saves more than its wait costs.
const minDirect = 8 << 10

// writeDirect lets QUIC fill its packets straight from data, where TryWriteAll would
// allocate a copy. It is for a path so fast that this matters. It could wait for flow
// control, so it gives up after a quantum's time.
func writeDirect(str *quic.SendStream, data []byte) (rest []byte, err error) {
	_ = str.SetWriteDeadline(time.Now().Add(quantumTime)) // it only ever returns nil
	n, err := str.Write(data)
	_ = str.SetWriteDeadline(time.Time{})
	return data[n:], err
}

// writeReserved waits for the network alone: TryWriteAll takes its credit at once or
// fails, and Write needs none for less than a packet.
func writeReserved(str *quic.SendStream, data []byte) (rest []byte, err error) {
	head := len(data) - min(len(data)/2, packetPayload)
	if err := str.TryWriteAll(data[:head]); err != nil {
		return data, err
	}
	_, err = str.Write(data[head:])
	return nil, err
}

// writeLater holds one channel back until the peer has room for the rest of p.
func (c *conn) writeLater(p piece, rest []byte) {
	p.data = nil
	c.block(p)
	go func() {
		defer c.unblock(p)
		stop := context.AfterFunc(c.engine.Context(), func() {
			if c.shared() { // otherwise QUIC is closed, which ends the write
				p.str.CancelWrite(c.cutShortCode())
			}
		})
		// With a limiter, QUIC takes no byte before it can send it.
		_, err := p.str.WriteWithLimit(rest, func(n int) int { return n })
		stop()
		c.wrote(p, err)
	}()
}

func (c *conn) block(p piece) {
	c.engine.Mu.Lock()
	defer c.engine.Mu.Unlock()
	c.sender.blocked++
	if f := p.flow; f != nil {
		f.addUnsent(1)
		f.hold()
		if !p.isClose {
			f.blocked++
		}
	}
}

func (c *conn) unblock(p piece) {
	c.engine.Mu.Lock()
	defer c.engine.Mu.Unlock()
	s := &c.sender
	if s.blocked--; s.choked {
		s.starved, s.choked = false, false
		c.Sendable()
	}
	if f := p.flow; f != nil {
		f.addUnsent(-1)
		f.release()
		if !p.isClose {
			f.unblock()
		}
	}
}

// wrote follows a write, which fails if the stream has been reset by our timer or
// at the peer's request, or if the connection is ending.
func (c *conn) wrote(p piece, err error) {
	if err == nil {
		if p.last {
			_ = p.str.Close() // as a write would
		}
		return
	}
	p.str.CancelWrite(codeExpired)
	c.engine.Mu.Lock()
	defer c.engine.Mu.Unlock()
	if _, reset := errors.AsType[*quic.StreamError](err); !reset {
		c.lost(err)
	} else if p.flow != nil && p.flow.current == p.str {
		p.flow.resetCurrent(codeExpired)
	}
}
