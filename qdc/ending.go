package qdc

import (
	"context"
	"errors"
	"fmt"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/quicvarint"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/list"
	"github.com/datachannel/datachannel/wire"
)

// The draft leaves the error codes open.
const (
	codeNoError       quic.ApplicationErrorCode = 0x00
	codeInternalError quic.ApplicationErrorCode = 0x01
	codeViolation     quic.ApplicationErrorCode = 0x02
	codeExcessiveLoad quic.ApplicationErrorCode = 0x05

	codeAborted quic.StreamErrorCode = 0x03
	codeExpired quic.StreamErrorCode = 0x04 // or discarded
)

// connectionID, which no channel may have or exceed, is for messages about the
// whole connection. It has bit 0x02 clear, so that RoQ leaves it to us.
const connectionID = quicvarint.Max - 3

// A connection that is shared with RoQ outlives its data channels, so their end is
// told by resetting an empty stream with one of these codes. Unlike a message, that
// gets past a full receive buffer. To another implementation it is a message that
// expired. The codes start with "qdc" in ASCII.
var goodbyes = map[quic.StreamErrorCode]channel.Ending{
	0x71646300: channel.EndClosed,
	0x71646301: channel.EndShutdown,
	0x71646302: channel.EndViolation,
	0x71646305: channel.EndOverload,
}

// With NO_ERROR the reason says up to which of the peer's streams we hold every
// message. That stands in for the receipts which the close overtakes.
const reasonFormat = "%s holding %d streams"

const (
	reasonClosed   = "closed"
	reasonShutdown = "shutdown"
)

// violation ends the connection over a malformed or illegal message.
func (c *conn) violation(format string, args ...any) {
	c.engine.Fail(&channel.ConnError{Ending: channel.EndViolation, Reason: fmt.Sprintf(format, args...)})
}

func (c *conn) overload(reason string) {
	c.engine.Fail(&channel.ConnError{Ending: channel.EndOverload, Reason: reason})
}

// lost ends the channels because QUIC has ended with err.
func (c *conn) lost(err error) {
	if c.failed() {
		return
	}
	end := &channel.ConnError{Ending: channel.EndFailure, Err: err}
	if app, ok := errors.AsType[*quic.ApplicationError](err); ok {
		end.Remote = app.Remote
		switch app.ErrorCode {
		case codeNoError:
			end.Ending, end.Reason = c.readReason(app)
		case codeViolation:
			end.Ending, end.Reason = channel.EndViolation, app.ErrorMessage
		case codeExcessiveLoad:
			end.Ending, end.Reason = channel.EndOverload, app.ErrorMessage
		}
	} else if transport, ok := errors.AsType[*quic.TransportError](err); ok {
		end.Remote = transport.Remote
	} else if _, ok := errors.AsType[*quic.StatelessResetError](err); ok {
		end.Remote = true
	} else if _, ok := errors.AsType[*quic.IdleTimeoutError](err); ok {
		end.Ending = channel.EndTimeout
	}
	c.engine.Fail(end)
}

func (c *conn) readReason(app *quic.ApplicationError) (channel.Ending, string) {
	var how string
	var held uint64
	if _, err := fmt.Sscanf(app.ErrorMessage, reasonFormat, &how, &held); err != nil || !app.Remote {
		return channel.EndClosed, app.ErrorMessage
	}
	for f := range c.allFlows {
		if f.lastStream <= held && f.ch.Drained() {
			f.ch.Delivered()
		}
	}
	if how != reasonShutdown {
		return channel.EndClosed, ""
	}
	if c.dialect == wire.Quicdc && c.frontier.held() == c.frontier.seen {
		// A Close of ours gets no answer but this.
		for _, f := range c.flows {
			if f.finished {
				f.peerClosed()
			}
		}
	}
	return channel.EndShutdown, ""
}

// goodbye is the end of the peer's data channels on a shared connection.
type goodbye struct {
	conn   *conn
	ending channel.Ending
}

func (c *conn) onGoodbye(ending channel.Ending, stream uint64) {
	if ending == channel.EndShutdown {
		c.frontier.wait(stream, goodbye{c, ending}) // for the last receipts
	} else {
		goodbye{c, ending}.passed()
	}
}

// passed implements waiter.
func (g goodbye) passed() { g.conn.engine.Fail(&channel.ConnError{Ending: g.ending, Remote: true}) }

// Shutdown implements [engine.Transport]. It lets the last receipts out.
func (c *conn) Shutdown(ctx context.Context) error {
	c.engine.Mu.Lock()
	flushed := c.sender.whenFlushed()
	c.engine.Mu.Unlock()
	select {
	case <-flushed:
	case <-c.engine.Context().Done():
	case <-ctx.Done():
		return ctx.Err()
	}
	return nil
}

// Close implements [engine.Transport].
func (c *conn) Close() { c.tornDown.Do(c.tearDown) }

func (c *conn) tearDown() {
	c.engine.Mu.Lock()
	end, held := c.engine.Err(), c.held()
	c.unwatch()
	c.stopTimers()
	c.frontier.waiters = list.Heap[waiter]{}
	if c.shared() {
		c.cancelStreams()
	}
	c.engine.Mu.Unlock()
	c.log.Debug("data channel connection ended", "remote", c.qc.RemoteAddr().String(), "cause", end.Error())

	if c.shared() {
		c.sayGoodbye()
		return
	}
	code, reason := codeInternalError, end.Reason
	switch end.Ending {
	case channel.EndClosed:
		code, reason = codeNoError, fmt.Sprintf(reasonFormat, reasonClosed, held)
	case channel.EndShutdown:
		code, reason = codeNoError, fmt.Sprintf(reasonFormat, reasonShutdown, held)
	case channel.EndViolation:
		code = codeViolation
	case channel.EndOverload:
		code = codeExcessiveLoad
	}
	_ = c.qc.CloseWithError(code, reason) // it only ever returns nil
}

func (c *conn) stopTimers() {
	if c.quiet.timer != nil {
		c.quiet.timer.Stop()
	}
	for f := range c.allFlows {
		f.expiry.stop()
	}
}

// cancelStreams gives a shared connection its streams and windows back.
func (c *conn) cancelStreams() {
	for f := range c.allFlows {
		f.resetCurrent(c.cutShortCode())
	}
	c.sender.dropSpare()
	for in := range c.frontier.unfinished.All {
		// A Mux goes on sorting the streams that have yet to show their ID.
		if in.str != nil && (c.mux == nil || in.ours) {
			in.str.CancelRead(codeExpired)
		}
	}
}

// cutShortCode is for the messages that the end of the channels leaves unfinished.
// Their resets may overtake the goodbye, and must not pass for the application's
// aborts.
func (c *conn) cutShortCode() quic.StreamErrorCode {
	if code, ok := c.goodbyeCode(); ok {
		return code
	}
	return codeAborted
}

// goodbyeCode returns how the peer is told of the end, if it is. It needs no lock,
// since the end has come and does not change.
func (c *conn) goodbyeCode() (quic.StreamErrorCode, bool) {
	// quicdc does not expect a stream without a header.
	if end := c.engine.Err(); !end.Remote && c.dialect != wire.Quicdc {
		for code, ending := range goodbyes {
			if ending == end.Ending {
				return code, true
			}
		}
	}
	return 0, false
}

func (c *conn) sayGoodbye() {
	if code, ok := c.goodbyeCode(); ok {
		go func() {
			if str, err := c.qc.OpenUniStreamSync(c.qc.Context()); err == nil {
				str.CancelWrite(code)
			}
		}()
	}
}
