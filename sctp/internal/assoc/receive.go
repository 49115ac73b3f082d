package assoc

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/datachannel/datachannel/sctp/internal/packet"
)

const (
	// maxReported is how much of an unknown chunk an ERROR quotes.
	maxReported = 64

	// maxSacks are taken from one packet, where peers put one. Each can take time
	// for every chunk in flight.
	maxSacks = 4
)

// Receive takes one packet, and keeps no part of it. A packet that is corrupt,
// or not of this association, is dropped.
func (a *Association) Receive(p []byte, now time.Duration) {
	h, chunks, err := packet.Parse(p, a.cfg.ZeroChecksum)
	if err != nil || a.state == closed || h.Source != a.cfg.RemotePort || h.Destination != a.cfg.LocalPort {
		return
	}
	// The verification tag rules of RFC 9260 §8.5.1.
	first, rest := chunks.Next()
	switch {
	case first.Type == packet.TypeInit:
		if h.Tag != 0 || len(rest) > 0 {
			return
		}
		a.onInit(first, now)
		chunks = nil
	case first.Type == packet.TypeCookieEcho:
		if !a.onCookieEcho(first, h.Tag, now) {
			return
		}
		chunks = rest
	case reflected(first):
		if h.Tag != a.peer.Tag || h.Tag == 0 {
			return
		}
		a.onChunk(first, now)
		chunks = nil
	case h.Tag != a.local.Tag:
		return
	}
	a.stats.PacketsReceived++
	a.stats.BytesReceived += uint64(len(p))
	if a.tx != nil && h.Tag != 0 {
		a.heardAt = now
	}
	a.answered, a.sacks = false, 0
	for more := true; more && len(chunks) > 0 && a.state != closed; {
		var c packet.Chunk
		c, chunks = chunks.Next()
		more = !reflected(c) && a.onChunk(c, now)
	}
	if a.rx != nil {
		a.rx.EndPacket(now)
	}
}

func reflected(c packet.Chunk) bool {
	return (c.Type == packet.TypeAbort || c.Type == packet.TypeShutdownComplete) && c.Flags&packet.FlagReflected != 0
}

// onChunk reports whether the packet's next chunk is to be looked at.
func (a *Association) onChunk(c packet.Chunk, now time.Duration) bool {
	switch c.Type {
	case packet.TypeAbort:
		a.onAbort(c)
	case packet.TypeInitAck:
		a.onInitAck(c, now)
	case packet.TypeCookieAck, packet.TypeData, packet.TypeIData:
		// Data shows as well as COOKIE ACK that the peer is established.
		a.onCookieAck(now)
	}
	if a.tx == nil || a.state == closed {
		return false
	}
	var err error
	switch c.Type {
	case packet.TypeData, packet.TypeIData:
		err = a.onData(c, now)
	case packet.TypeSack:
		if a.sacks++; a.sacks > maxSacks {
			break
		}
		if err = a.sack.Parse(c); err == nil {
			err = a.tx.Sack(&a.sack, now)
		}
	case packet.TypeForwardTSN, packet.TypeIForwardTSN:
		if err = a.checkInterleaving(c.Type == packet.TypeIForwardTSN); err == nil {
			if err = a.forward.Parse(c); err == nil {
				a.rx.Forward(&a.forward)
			}
		}
	case packet.TypeHeartbeat:
		a.answer(packet.Chunk{Type: packet.TypeHeartbeatAck, Value: c.Value})
	case packet.TypeHeartbeatAck:
		a.onHeartbeatAck(c, now)
	case packet.TypeReconfig:
		a.onReconfig(c, now)
	case packet.TypeShutdown:
		err = a.onShutdown(c, now)
	case packet.TypeShutdownAck, packet.TypeShutdownComplete:
		a.onShutdownEnd(c.Type)
	case packet.TypeInit, packet.TypeInitAck, packet.TypeCookieEcho, packet.TypeCookieAck,
		packet.TypeError, packet.TypePad:
	default:
		skip, report := c.Type.Action()
		if report && !a.answered {
			c.Value = c.Value[:min(len(c.Value), maxReported)]
			a.answer(packet.With(packet.TypeError, packet.CauseUnrecognizedChunk, c.Append(nil)))
		}
		return skip
	}
	if err != nil {
		a.violation(fmt.Sprintf("chunk of type %d: %v", c.Type, err))
	}
	return true
}

// answer sends at most one HEARTBEAT ACK or ERROR for a packet, so that a packet
// full of small chunks does not become many.
func (a *Association) answer(c packet.Chunk) {
	if !a.answered {
		a.answered = true
		a.send(c)
	}
}

// checkInterleaving applies RFC 8260 §2.2.3 and §2.3.1.
func (a *Association) checkInterleaving(interleaved bool) error {
	if interleaved != a.Interleaved() {
		return fmt.Errorf("interleaving is %t", a.Interleaved())
	}
	return nil
}

func (a *Association) onData(c packet.Chunk, now time.Duration) error {
	d := &a.data
	if err := a.checkInterleaving(c.Type == packet.TypeIData); err != nil {
		return err
	}
	if err := d.Parse(c); err != nil {
		return err
	}
	if len(d.Payload) == 0 {
		a.abort(violation("data chunk without data"), packet.CauseNoUserData, string(c.Value[:4]))
		return nil
	}
	if int(d.Stream) >= a.Streams() && !a.answered { // it is acknowledged and discarded (RFC 9260 §6.5)
		a.answer(packet.With(packet.TypeError, packet.CauseInvalidStream, binary.BigEndian.AppendUint32(nil, uint32(d.Stream)<<16)))
	}
	a.rx.Data(d)
	if a.state == shutdownSent {
		// The peer is still emptying its queue: SHUTDOWN starts over (RFC 9260 §9.2).
		a.rx.AckNow()
		a.pending, a.repeatAt, a.repeats = packet.Shutdown(a.rx.Cumulative()), now, 0
	}
	return nil
}
