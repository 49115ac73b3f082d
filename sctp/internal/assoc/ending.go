package assoc

import (
	"fmt"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/sctp/internal/packet"
)

const (
	// maxShutdownTries is how often SHUTDOWN or its ACK is sent before ABORT. All
	// data has been acknowledged by then, and some browsers never answer.
	maxShutdownTries = 4

	// maxReason keeps an ABORT within one packet, and the peer's text short.
	maxReason = 256
)

// Shutdown starts a graceful end (RFC 9260 §9.2), which waits for the handler's
// messages to be acknowledged.
func (a *Association) Shutdown() {
	if a.state == established {
		a.state, a.initiated = shutdownPending, true
	}
}

func (a *Association) tickShutdown(now time.Duration) {
	switch {
	case a.state != shutdownPending && a.state != shutdownReceived || !a.tx.Drained():
	case a.state == shutdownPending:
		a.state = shutdownSent
		a.repeat(packet.Shutdown(a.rx.Cumulative()), now)
	default:
		a.state = shutdownAckSent
		a.repeat(packet.Chunk{Type: packet.TypeShutdownAck}, now)
	}
}

func (a *Association) onShutdown(c packet.Chunk, now time.Duration) error {
	tsn, err := packet.ParseShutdown(c)
	if err != nil {
		return err
	}
	switch a.state {
	case established, shutdownPending, shutdownSent:
		a.state = shutdownReceived
		a.handler.PeerShutdown()
	case shutdownAckSent:
		a.answer(a.pending)
	}
	return a.tx.Ack(tsn, now)
}

func (a *Association) onShutdownEnd(t packet.Type) {
	if a.state == shutdownAckSent || a.state >= shutdownSent && t == packet.TypeShutdownAck {
		if t == packet.TypeShutdownAck {
			a.send(packet.Chunk{Type: packet.TypeShutdownComplete})
		}
		a.End(a.shutdownError())
	}
}

func (a *Association) shutdownError() *channel.ConnError {
	return &channel.ConnError{Ending: channel.EndShutdown, Remote: !a.initiated}
}

// End ends the association without telling the peer, unless it has ended.
func (a *Association) End(err *channel.ConnError) {
	switch a.state {
	case closed:
		return
	case shutdownSent, shutdownAckSent:
		if err.Remote && err.Ending == channel.EndClosed {
			err = a.shutdownError() // only the last formality is missing
		}
	}
	a.state, a.err = closed, err
}

// Abort ends the association and tells the peer why, unless it has ended.
func (a *Association) Abort(err *channel.ConnError) {
	switch err.Ending {
	case channel.EndViolation:
		a.abort(err, packet.CauseViolation, err.Reason)
	case channel.EndOverload:
		a.abort(err, packet.CauseOutOfResource, "")
	default:
		a.abort(err, packet.CauseUserAbort, err.Reason)
	}
}

func violation(reason string) *channel.ConnError {
	return &channel.ConnError{Ending: channel.EndViolation, Reason: reason}
}

func (a *Association) violation(reason string) { a.Abort(violation(reason)) }

func (a *Association) abort(err *channel.ConnError, cause uint16, detail string) {
	if a.state == closed {
		return
	}
	if a.queued > maxQueued/2 {
		a.queue, a.queued = nil, 0
	}
	if a.rx != nil && a.rx.AckAt() != never { // the peer should know what has arrived
		a.enqueue(a.seal(a.rx.AppendSack(a.header(a.peer.Tag).Append(nil), a.mtu.base-packet.HeaderLen)))
	}
	if a.peer.Tag != 0 {
		a.send(packet.With(packet.TypeAbort, cause, []byte(detail[:min(len(detail), maxReason)])))
	}
	a.End(err)
}

func (a *Association) onAbort(c packet.Chunk) {
	err := &channel.ConnError{Ending: channel.EndClosed, Remote: true}
	if cause, ok := c.FirstParam(); ok {
		text := string(cause.Value[:min(len(cause.Value), maxReason)])
		switch cause.Type {
		case packet.CauseUserAbort:
			err.Reason = text
		case packet.CauseViolation:
			err.Ending, err.Reason = channel.EndViolation, text
		case packet.CauseOutOfResource:
			err.Ending = channel.EndOverload
		default:
			err.Ending, err.Reason = channel.EndFailure, fmt.Sprintf("ABORT with cause %d", cause.Type)
		}
	}
	a.queue, a.queued = nil, 0
	a.End(err)
}
