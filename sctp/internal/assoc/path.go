package assoc

import (
	"encoding/binary"
	"time"

	"github.com/datachannel/datachannel/sctp/internal/packet"
)

// Path describes what lies under the association.
type Path struct {
	// Overhead is what an IP packet has beyond the SCTP packet.
	Overhead int

	// BaseMTU is the IP packet that is taken to get through, and MaxMTU the
	// largest that is ever sent.
	BaseMTU, MaxMTU int

	// Probe is whether packets go unfragmented, without which probes mean nothing.
	Probe bool
}

// heartbeatLen is the length of our heartbeat information: the nonce, the time,
// and for a probe its size and its search.
const heartbeatLen = 20

// SetPath starts over on a new path (RFC 8831 §5).
func (a *Association) SetPath(p Path, now time.Duration) {
	a.mtu.reset(p, now)
	if a.tx != nil {
		a.tx.PathChanged()
		a.applyMTU()
	}
}

func (a *Association) applyMTU() {
	a.tx.SetSize(a.mtu.size-packet.HeaderLen, a.mtu.base-packet.HeaderLen)
}

// idleAt returns when silence ends the association. Time takes the place of the
// RFC's count of retransmissions, so a closed window never ends it.
func (a *Association) idleAt() time.Duration {
	return a.heardAt + min(a.cfg.IdleTimeout, never/2)
}

// keepAliveAt leaves time for ten heartbeats after a third of the idle timeout.
// The first comes within the 30 s for which NATs keep a mapping.
func (a *Association) keepAliveAt() time.Duration {
	quiet := min(a.cfg.IdleTimeout/3, 15*time.Second)
	return max(a.heardAt+quiet, a.heartbeatAt+max(quiet/5, time.Millisecond))
}

func (a *Association) tickPath(now time.Duration) {
	m := &a.mtu
	if a.tx.Timeouts != a.timeouts {
		a.timeouts = a.tx.Timeouts
		if m.fallBack(now) {
			a.applyMTU()
		}
		// Retransmissions give no round-trip sample, should that have grown.
		a.heartbeat(now)
	}
	if a.tx.Recoveries != a.recoveries {
		a.recoveries = a.tx.Recoveries
		m.suspect(now)
	}
	if now >= a.keepAliveAt() {
		a.heartbeat(now)
	}
	if now >= m.at {
		size, usePad, retry := m.next(now, a.heardAt, &a.tx.RTT)
		a.applyMTU()
		if size > 0 {
			a.probe(size, usePad, now)
		}
		if retry {
			a.heartbeat(now) // its answer tells a large packet's loss from an outage
		}
	}
}

func (a *Association) heartbeatChunk(now time.Duration, probe, padding int) packet.Chunk {
	info := make([]byte, heartbeatLen+padding)
	binary.BigEndian.PutUint64(info, a.nonce)
	binary.BigEndian.PutUint64(info[8:], uint64(now))
	binary.BigEndian.PutUint16(info[16:], uint16(probe))
	binary.BigEndian.PutUint16(info[18:], a.mtu.search)
	return packet.With(packet.TypeHeartbeat, packet.ParamHeartbeatInfo, info)
}

func (a *Association) heartbeat(now time.Duration) {
	a.heartbeatAt = now
	a.send(a.heartbeatChunk(now, 0, 0))
}

// probe sends a HEARTBEAT in a packet of that size. The padding is a PAD chunk
// (RFC 4820) or, for peers that drop such packets, inside the heartbeat.
func (a *Association) probe(size int, usePad bool, now time.Duration) {
	padding := size - packet.HeaderLen - 2*packet.TLVLen - heartbeatLen
	if usePad {
		a.send(a.heartbeatChunk(now, size, 0), packet.Chunk{Type: packet.TypePad, Value: make([]byte, padding-packet.TLVLen)})
	} else {
		a.send(a.heartbeatChunk(now, size, padding))
	}
}

func (a *Association) onHeartbeatAck(c packet.Chunk, now time.Duration) {
	p, _ := c.FirstParam()
	info := p.Value
	if len(info) < heartbeatLen || binary.BigEndian.Uint64(info) != a.nonce {
		return
	}
	if sent := time.Duration(binary.BigEndian.Uint64(info[8:])); sent >= 0 && sent <= now {
		a.tx.RTT.Add(now - sent)
	}
	if binary.BigEndian.Uint16(info[18:]) == a.mtu.search {
		a.mtu.passed(int(binary.BigEndian.Uint16(info[16:])), len(info) == heartbeatLen, now)
		a.applyMTU()
	}
}
