package assoc

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/sctp/internal/congestion"
	"github.com/datachannel/datachannel/sctp/internal/packet"
	"github.com/datachannel/datachannel/sctp/internal/rx"
	"github.com/datachannel/datachannel/sctp/internal/tx"
)

// handshakeDelay is the wait after that many repeats. It starts far below the
// RFC's second: a peer that has only just finished DTLS may miss the first INIT.
func handshakeDelay(repeats int) time.Duration {
	return min(150*time.Millisecond<<min(repeats, 4), 1500*time.Millisecond)
}

// cookie is what an INIT ACK entrusts to the peer (RFC 9260 §5.1.3). It needs no
// lifetime, since its key dies with this one association.
type cookie struct {
	peer     packet.Init
	localTag uint32
	madeAt   time.Duration
}

const cookieFixedLen = 12

func (a *Association) sign(b []byte) []byte {
	mac := hmac.New(sha256.New, a.secret[:])
	mac.Write(b)
	return mac.Sum(nil)
}

func (a *Association) bake(c cookie) []byte {
	b := binary.BigEndian.AppendUint32(nil, c.localTag)
	b = binary.BigEndian.AppendUint64(b, uint64(c.madeAt))
	c.peer.Cookie, c.peer.Unrecognized = nil, nil
	b = c.peer.Append(b, packet.TypeInit)
	return append(b, a.sign(b)...)
}

func (a *Association) open(b []byte) (cookie, bool) {
	n := len(b) - sha256.Size
	if n < cookieFixedLen || !hmac.Equal(a.sign(b[:n]), b[n:]) {
		return cookie{}, false
	}
	chunk, _ := packet.Chunks(b[cookieFixedLen:n]).Next()
	peer, err := packet.ParseInit(chunk.Value)
	return cookie{peer, binary.BigEndian.Uint32(b), time.Duration(binary.BigEndian.Uint64(b[4:]))}, err == nil
}

// usable checks the fixed fields of an INIT or INIT ACK (RFC 9260 §3.3.2).
func usable(in *packet.Init) bool {
	return in.Tag != 0 && in.InStreams != 0 && in.OutStreams != 0 && in.Window >= 1500
}

// onInit answers with the parameters of our own INIT, so that crossing
// handshakes make one association (RFC 9260 §5.2.1).
func (a *Association) onInit(c packet.Chunk, now time.Duration) {
	peer, err := packet.ParseInit(c.Value)
	if err != nil || peer.Tag == 0 {
		return
	}
	p := a.header(peer.Tag).Append(nil)
	switch {
	case !usable(&peer):
		p = packet.With(packet.TypeAbort, packet.CauseInvalidParameter, nil).Append(p)
	case a.tx != nil && peer.Tag == a.peer.Tag:
		return // a duplicate that was overtaken
	default:
		ack := a.local
		if a.tx != nil {
			ack.Tag = a.newTag() // §5.2.2
		}
		ack.Cookie, ack.Unrecognized = a.bake(cookie{peer, ack.Tag, now}), peer.Unrecognized
		p = ack.Append(p, packet.TypeInitAck)
	}
	packet.Seal(p)
	a.enqueue(p)
}

func (a *Association) onInitAck(c packet.Chunk, now time.Duration) {
	peer, err := packet.ParseInit(c.Value)
	if a.state != cookieWait || err != nil {
		return
	}
	if a.peer.Tag = peer.Tag; !usable(&peer) || len(peer.Cookie) == 0 {
		a.violation("INIT ACK lacks a tag, streams, a window or a cookie")
		return
	}
	a.state = cookieEchoed
	a.repeat(packet.Chunk{Type: packet.TypeCookieEcho, Value: slices.Clone(peer.Cookie)}, now)
	if len(peer.Unrecognized) > 0 {
		var params []byte
		for _, p := range peer.Unrecognized {
			params = p.Append(params)
		}
		a.deferredError = packet.With(packet.TypeError, packet.CauseUnrecognizedParams, params)
	}
	peer.Cookie, peer.Unrecognized = nil, nil
	a.peer = peer
}

// onCookieEcho follows RFC 9260 §5.2.4, and reports whether the rest of the
// packet belongs to this association.
func (a *Association) onCookieEcho(c packet.Chunk, tag uint32, now time.Duration) bool {
	k, ok := a.open(c.Value)
	switch {
	case !ok || k.localTag != tag:
		return false
	case tag != a.local.Tag:
		// Channels cannot outlive their peer's state, so a restart is the end.
		a.local.Tag, a.peer.Tag = tag, k.peer.Tag
		a.Abort(&channel.ConnError{Ending: channel.EndFailure, Remote: true, Reason: "the peer restarted its association"})
		return false
	case a.tx == nil:
		a.peer = k.peer
		a.rtt.Add(now - k.madeAt)
		a.establish(now)
	case k.peer.Tag != a.peer.Tag:
		return false
	}
	a.send(packet.Chunk{Type: packet.TypeCookieAck})
	return true
}

func (a *Association) onCookieAck(now time.Duration) {
	if a.state == cookieEchoed {
		// After a repeat this may be too long, which is safer than a guess.
		a.rtt.Add(now - a.pendingAt)
		a.establish(now)
	}
}

func (a *Association) establish(now time.Duration) {
	a.state, a.heardAt = established, now
	a.pending, a.repeatAt = packet.Chunk{}, never
	a.features = a.local.Features & a.peer.Features
	a.nextRequest, a.expectedRequest = a.local.TSN, a.peer.TSN
	a.rx = rx.New(a.handler, a.peer.TSN, int(a.local.Window), uint16(a.Streams()), a.Interleaved())
	a.tx = tx.New(a.handler, tx.Config{
		TSN: a.local.TSN, PeerWindow: min(a.peer.Window, 1<<30), Interleaved: a.Interleaved(),
		Controller: a.newController,
	}, a.rtt)
	a.applyMTU()
	if a.deferredError.Value != nil {
		a.send(a.deferredError)
	}
}

func (a *Association) newController(rtt *congestion.RTT, d *congestion.Delivery) congestion.Controller {
	size := a.mtu.size - packet.HeaderLen
	if a.cfg.BBR {
		return congestion.NewBBR(rtt, d, size, a.heardAt, a.random.Uint64())
	}
	return congestion.NewCubic(rtt, d, size)
}
