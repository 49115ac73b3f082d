package assoc

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/sctp/internal/congestion"
	"github.com/datachannel/datachannel/sctp/internal/packet"
	"github.com/datachannel/datachannel/sctp/internal/rx"
	"github.com/datachannel/datachannel/sctp/internal/tx"
)

const (
	never = congestion.Never

	// maxQueued bounds the bytes of control packets that await Poll. A peer that
	// asks for more answers than that must ask again.
	maxQueued = 32 << 10
)

// Handler is the layer above. Its methods are called from within Receive and
// Poll, and may call only Reset, Abort and the methods that report.
type Handler interface {
	rx.Sink
	tx.Source

	// IncomingReset says that the peer has reset these streams, or all if there
	// are none, and that their messages have been delivered.
	IncomingReset(streams []uint16)

	// OutgoingReset ends a [Association.Reset]. The peer has all that was sent. If
	// it has not performed the reset, the stream cannot be used again.
	OutgoingReset(s *tx.Stream, performed bool)

	// PeerShutdown says that the peer will send no more messages.
	PeerShutdown()
}

// Config holds an association's options. None has a default.
type Config struct {
	LocalPort, RemotePort    uint16
	Interleave, ZeroChecksum bool
	BBR                      bool
	IdleTimeout              time.Duration
	Path                     Path

	// Seed is secret, and is the source of tags, the first TSN and cookies.
	Seed [32]byte

	// FirstTSN, if not zero, is used instead of a random one.
	FirstTSN uint32
}

type state uint8

const (
	cookieWait state = iota
	cookieEchoed
	established
	shutdownPending
	shutdownReceived
	shutdownSent
	shutdownAckSent
	closed
)

// Association is one end of an association. It is not safe for concurrent use.
type Association struct {
	cfg     Config
	handler Handler
	random  *rand.ChaCha8
	secret  [32]byte // keys cookies
	nonce   uint64   // marks our heartbeats

	state       state
	err         *channel.ConnError
	initiated   bool // the shutdown is ours
	local, peer packet.Init
	features    packet.Features // that both have
	rtt         congestion.RTT  // until tx has its own
	stats       channel.ConnStats

	tx *tx.Sender // nil until established
	rx *rx.Receiver

	queue    [][]byte // control packets
	queued   int
	answered bool // the packet in hand has had its answer
	sacks    int  // in that packet so far

	// The control chunk that is repeated until the state changes.
	pending             packet.Chunk
	pendingAt, repeatAt time.Duration
	repeats             int
	deferredError       packet.Chunk // awaits the end of the handshake (RFC 9260 §3.2.2)

	heardAt, heartbeatAt time.Duration
	timeouts, recoveries uint64 // as last seen in tx

	mtu mtuSearch
	outgoingResets
	incomingResets

	// Reused for parsing.
	data    packet.Data
	sack    packet.Sack
	forward packet.Forward
}

// New starts an association. It always sends INIT, and also answers the peer's.
func New(cfg Config, h Handler) *Association {
	a := &Association{cfg: cfg, handler: h, random: rand.NewChaCha8(cfg.Seed), rtt: congestion.NewRTT()}
	for i := 0; i < len(a.secret); i += 8 {
		binary.BigEndian.PutUint64(a.secret[i:], a.random.Uint64())
	}
	a.nonce = a.random.Uint64()
	a.local = packet.Init{
		Tag: a.newTag(), TSN: cfg.FirstTSN, Window: uint32(rx.InitialWindow(h.Room())),
		OutStreams: math.MaxUint16, InStreams: math.MaxUint16,
		Features: packet.Reconfig | packet.ForwardTSN,
	}
	if cfg.FirstTSN == 0 {
		a.local.TSN = uint32(a.random.Uint64())
	}
	if cfg.Interleave {
		a.local.Features |= packet.IData | packet.IForwardTSN
	}
	if cfg.ZeroChecksum {
		a.local.Features |= packet.ZeroChecksum
	}
	a.mtu.reset(cfg.Path, 0)
	a.requestAt = never
	init, _ := packet.Chunks(a.local.Append(nil, packet.TypeInit)).Next()
	a.repeat(init, 0)
	return a
}

func (a *Association) newTag() uint32 { return uint32(a.random.Uint64()%math.MaxUint32) + 1 }

// Established reports whether the handshake has succeeded. It stays true.
func (a *Association) Established() bool { return a.tx != nil }

// Err returns why the association ended, or nil. Poll may still have packets.
func (a *Association) Err() *channel.ConnError { return a.err }

// Interleaved reports whether I-DATA is in use.
func (a *Association) Interleaved() bool { return a.features.Has(packet.IData) }

// PartiallyReliable reports whether messages can be abandoned.
func (a *Association) PartiallyReliable() bool {
	if a.Interleaved() {
		return a.features.Has(packet.IForwardTSN)
	}
	return a.features.Has(packet.ForwardTSN)
}

// Streams returns how many streams there are in both directions.
func (a *Association) Streams() int { return int(min(a.peer.InStreams, a.peer.OutStreams)) }

// Acked reports whether the peer has everything that was sent on the stream.
func (a *Association) Acked(s *tx.Stream) bool { return a.tx.Acked(s) }

// Starved reports whether new data would make Poll return a packet sooner.
func (a *Association) Starved() bool { return a.tx.Starved() }

// RoomFreed is called when the handler's Room has grown. It reports whether Poll
// now has a packet.
func (a *Association) RoomFreed() bool { return a.rx != nil && a.rx.WindowOpened() }

// Stats returns the figures of the path.
func (a *Association) Stats() channel.ConnStats {
	s := a.stats
	s.PacketSize = a.mtu.size + a.mtu.path.Overhead
	if a.tx != nil {
		s.RTT, s.MinRTT = a.tx.RTT.Smoothed, a.tx.RTT.Min
		s.CongestionWindow, s.PacketsLost = a.tx.Window(), a.tx.PacketsLost
	}
	return s
}

// Deadline returns when Poll is next due, once it has returned nil.
func (a *Association) Deadline() time.Duration {
	switch {
	case a.state == closed:
		return never
	case a.tx == nil:
		return min(a.repeatAt, a.cfg.IdleTimeout)
	case a.state >= shutdownSent:
		return min(a.repeatAt, a.rx.AckAt())
	default:
		return min(a.tx.Deadline(), a.rx.AckAt(), a.requestAt, a.mtu.at, a.keepAliveAt(), a.idleAt())
	}
}

// Poll runs the timers and returns the next packet, or nil. It builds the packet
// in b, which is empty and has room for the largest.
func (a *Association) Poll(b []byte, now time.Duration) []byte {
	if len(a.queue) == 0 {
		a.tick(now)
	}
	var p []byte
	if len(a.queue) == 0 && a.tx != nil && a.state != closed {
		p = a.transfer(b, now)
	}
	if p == nil && len(a.queue) > 0 {
		p = append(b, a.queue[0]...)
		if a.queue, a.queued = a.queue[1:], a.queued-len(p); len(a.queue) == 0 {
			a.queue = nil
		}
	}
	if p != nil {
		a.stats.PacketsSent++
		a.stats.BytesSent += uint64(len(p))
	}
	return p
}

func (a *Association) tick(now time.Duration) {
	switch {
	case a.state == closed:
	case a.state < shutdownSent && now >= a.idleAt():
		a.End(&channel.ConnError{Ending: channel.EndTimeout})
	case a.tx == nil || a.state >= shutdownSent:
		if now >= a.repeatAt {
			a.repeatPending(now)
		}
	default:
		a.tx.Tick(now)
		a.tickPath(now)
		a.tickResets(now)
		a.tickShutdown(now)
	}
}

// transfer returns a packet of the data transfer's chunks, or nil.
func (a *Association) transfer(b []byte, now time.Duration) []byte {
	b = a.header(a.peer.Tag).Append(b)
	sending := a.state < shutdownSent
	if sending {
		if b = a.tx.AppendForward(b, now); len(b) > packet.HeaderLen {
			return a.seal(b)
		}
	}
	if at := a.rx.AckAt(); at <= now || at != never && sending && a.tx.Eager() {
		b = a.rx.AppendSack(b, a.mtu.base-len(b))
	}
	if sending {
		// Fill may abandon a message and have nothing else to send.
		if b = a.tx.Fill(b, a.mtu.size, now); len(b) == packet.HeaderLen {
			b = a.tx.AppendForward(b, now)
		}
	}
	if len(b) == packet.HeaderLen || a.state == closed {
		return nil
	}
	return a.seal(b)
}

func (a *Association) header(tag uint32) packet.Header {
	return packet.Header{Source: a.cfg.LocalPort, Destination: a.cfg.RemotePort, Tag: tag}
}

func (a *Association) seal(p []byte) []byte {
	if !a.features.Has(packet.ZeroChecksum) {
		packet.Seal(p)
	}
	return p
}

// send queues a packet of control chunks. Each kind goes alone, for some peers
// drop a whole packet if they dislike one chunk.
func (a *Association) send(chunks ...packet.Chunk) {
	p := a.header(a.peer.Tag).Append(nil)
	for _, c := range chunks {
		p = c.Append(p)
	}
	a.enqueue(a.seal(p))
}

func (a *Association) enqueue(p []byte) {
	if a.queued+len(p) <= maxQueued && len(p) <= a.mtu.path.MaxMTU {
		a.queue, a.queued = append(a.queue, p), a.queued+len(p)
	}
}

// repeat sends c, and again and again until the state changes.
func (a *Association) repeat(c packet.Chunk, now time.Duration) {
	a.pending, a.pendingAt, a.repeats = c, now, 0
	a.repeatPending(now)
}

func (a *Association) repeatPending(now time.Duration) {
	if a.tx == nil {
		a.repeatAt = now + handshakeDelay(a.repeats)
	} else if a.repeatAt = now + a.tx.RTT.Timeout(a.repeats); a.repeats == maxShutdownTries {
		a.Abort(a.shutdownError())
		return
	}
	a.repeats++
	a.send(a.pending)
}
