package assoc

import (
	"slices"
	"time"

	"github.com/datachannel/datachannel/internal/list"
	"github.com/datachannel/datachannel/sctp/internal/packet"
	"github.com/datachannel/datachannel/sctp/internal/tx"
)

const (
	// requestWindow is how far from the expected sequence number a request may
	// be. RFC 6525 allows one request at a time, but some peers send many, and do
	// not repeat one that is turned down.
	requestWindow = 1 << 14

	// maxDeferred bounds the deferred requests and their streams, together.
	maxDeferred = 1 << 16

	// resetAllInterval spaces the requests that name no streams, each of which
	// takes time for every open one.
	resetAllInterval = time.Second
)

// outgoingResets is the state of our requests (RFC 6525 §5.1.2).
//
// A stream is reset only once the peer has acknowledged all its data. That costs
// a round trip, but some peers do not defer a reset and would lose the data.
type outgoingResets struct {
	fresh       []*tx.Stream
	unacked     list.Heap[*tx.Stream]
	requested   []*tx.Stream // in the one outstanding request
	request     packet.Chunk
	requestAt   time.Duration
	requests    int // how often it has been sent
	nextRequest uint32
}

// incomingResets is the state of the peer's requests (RFC 6525 §5.2).
type incomingResets struct {
	expectedRequest uint32
	ahead           map[uint32]bool // later sequence numbers that have been seen
	deferred        map[uint32]bool // those of resets that wait for data
	deferredSize    int
	resetAllAt      time.Duration

	// The last deferred request, which some peers repeat under a new number.
	lastDeferred packet.Reconfiguration
}

// Reset resets an outgoing stream, which has nothing more to send.
func (a *Association) Reset(s *tx.Stream) { a.fresh = append(a.fresh, s) }

// Resetting reports whether the peer has been asked to reset s, and has not
// been heard to answer.
func (a *Association) Resetting(s *tx.Stream) bool { return slices.Contains(a.requested, s) }

func (a *Association) tickResets(now time.Duration) {
	// The handler may ask in the middle of a chunk, before that has its TSN.
	for _, s := range a.fresh {
		a.unacked.Push(s.LastTSN(), s)
	}
	a.fresh = nil
	if a.requested == nil {
		a.startRequest(now)
	}
	if now >= a.requestAt {
		a.requestAt = now + a.tx.RTT.Timeout(a.requests)
		a.requests++
		a.send(a.request)
	}
}

func (a *Association) startRequest(now time.Duration) {
	var ids []uint16
	for a.unacked.Len() > 0 && packet.HeaderLen+packet.ResetLen+2*len(ids) < a.mtu.base {
		if _, s := a.unacked.Min(); !a.tx.Acked(s) {
			break
		}
		if s := a.unacked.Pop(); a.features.Has(packet.Reconfig) {
			a.requested, ids = append(a.requested, s), append(ids, s.ID)
		} else {
			a.handler.OutgoingReset(s, false)
		}
	}
	if len(ids) > 0 {
		a.requestAt, a.requests = now, 0
		a.request = packet.Reconfiguration{
			Type: packet.ParamResetOutgoing, Sequence: a.nextRequest,
			Answered: a.expectedRequest - 1, LastTSN: a.tx.Cumulative(), Streams: ids,
		}.Chunk()
	}
}

func (a *Association) onReconfig(c packet.Chunk, now time.Duration) {
	params, _ := packet.ParseParams(c.Value) // a malformed chunk has none
	for p := range params.All {
		r, err := packet.ParseReconfiguration(p)
		switch {
		case err != nil || a.state == closed:
		case r.Type == packet.ParamResponse:
			a.onResponse(r)
		default:
			a.onRequest(r, now)
		}
	}
}

func (a *Association) onResponse(r packet.Reconfiguration) {
	if a.requested == nil || r.Sequence != a.nextRequest || r.Result == packet.InProgress || r.Result == packet.Busy {
		return
	}
	streams := a.requested
	a.requested, a.request, a.requestAt = nil, packet.Chunk{}, never
	a.nextRequest++
	for _, s := range streams {
		a.handler.OutgoingReset(s, r.Result <= packet.Performed)
	}
}

func (a *Association) onRequest(r packet.Reconfiguration, now time.Duration) {
	distance := int32(r.Sequence - a.expectedRequest)
	switch {
	case distance >= requestWindow || distance < -requestWindow:
		a.respond(r.Sequence, packet.BadSequence)
	case r.Type != packet.ParamResetOutgoing:
		a.markSeen(r.Sequence)
		a.respond(r.Sequence, packet.Denied) // data channels need none of the others
	case distance < 0 || a.ahead[r.Sequence]:
		// The stream may be in use again, so the reset must not be performed again.
		a.respond(r.Sequence, a.progress(r.Sequence))
	case a.lastDeferred.Type != 0 && r.LastTSN == a.lastDeferred.LastTSN && slices.Equal(r.Streams, a.lastDeferred.Streams):
		a.markSeen(r.Sequence)
		result := a.progress(a.lastDeferred.Sequence)
		if result == packet.Performed {
			a.lastDeferred = packet.Reconfiguration{} // only "in progress" leads to a new number
		}
		a.respond(r.Sequence, result)
	case a.deferredSize >= maxDeferred, len(r.Streams) == 0 && (now < a.resetAllAt || a.deferredSize > 0):
		a.respond(r.Sequence, packet.Busy)
	default:
		a.markSeen(r.Sequence)
		a.resetIncoming(r, now)
	}
}

func (a *Association) resetIncoming(r packet.Reconfiguration, now time.Duration) {
	if len(r.Streams) == 0 {
		a.resetAllAt = now + resetAllInterval
	}
	if a.deferred == nil {
		a.deferred = make(map[uint32]bool)
	}
	a.deferred[r.Sequence] = true
	size := 8 + len(r.Streams)
	a.deferredSize += size
	a.rx.Reset(r.LastTSN, r.Streams, func() {
		delete(a.deferred, r.Sequence)
		a.deferredSize -= size
		a.respond(r.Sequence, packet.Performed)
		a.handler.IncomingReset(r.Streams)
	})
	if a.lastDeferred = (packet.Reconfiguration{}); a.deferred[r.Sequence] {
		a.lastDeferred = r
		a.respond(r.Sequence, packet.InProgress)
	}
}

func (a *Association) progress(sequence uint32) packet.Result {
	if a.deferred[sequence] {
		return packet.InProgress
	}
	return packet.Performed
}

func (a *Association) markSeen(sequence uint32) {
	if distance := int32(sequence - a.expectedRequest); distance > 0 {
		if a.ahead == nil {
			a.ahead = make(map[uint32]bool)
		}
		a.ahead[sequence] = true
	} else if distance == 0 {
		for a.expectedRequest++; a.ahead[a.expectedRequest]; a.expectedRequest++ {
			delete(a.ahead, a.expectedRequest)
		}
	}
}

func (a *Association) respond(sequence uint32, result packet.Result) {
	a.send(packet.Reconfiguration{Type: packet.ParamResponse, Sequence: sequence, Result: result}.Chunk())
}
