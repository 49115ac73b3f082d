package qdc

import (
	"context"
	"errors"
	"fmt"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/quicvarint"

	"github.com/datachannel/datachannel/channel"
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

// The highest channel IDs are kept for messages about the whole connection. Those
// in use have bit 0x02 clear, so that RoQ leaves them to us.
//
// A connection that is shared with RoQ outlives its data channels, so their end
// is told by a Close for connectionID + 4 + 4×ending. A peer that does not know
// this ignores it, like any Close for a channel that is gone.
const connectionID = quicvarint.Max + 1 - 32

var goodbyes = [...]channel.Ending{channel.EndClosed, channel.EndShutdown, channel.EndViolation, channel.EndOverload}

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
	if how == reasonShutdown {
		return channel.EndShutdown, ""
	}
	return channel.EndClosed, ""
}

// onGoodbye handles a Close for one of the connection's own IDs.
func (c *conn) onGoodbye(id uint64) {
	for i, ending := range goodbyes {
		if id == goodbyeID(i) {
			c.engine.Fail(&channel.ConnError{Ending: ending, Remote: true})
		}
	}
}

func goodbyeID(i int) uint64 { return connectionID + 4 + 4*uint64(i) }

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
	end, held := c.engine.Err(), c.frontier.held()
	c.unwatch()
	c.stopTimers()
	if c.shared() {
		c.cancelStreams()
	}
	c.engine.Mu.Unlock()
	c.log.Debug("data channel connection ended", "remote", c.qc.RemoteAddr().String(), "cause", end.Error())

	if c.shared() {
		if !end.Remote {
			c.sayGoodbye(end.Ending)
		}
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
		f.resetCurrent(codeAborted)
	}
	c.sender.dropSpare()
	for in := range c.frontier.unfinished.All {
		// A Mux goes on sorting the streams that have yet to show their ID.
		if in.str != nil && (c.mux == nil || in.ours) {
			in.str.CancelRead(codeExpired)
		}
	}
}

func (c *conn) sayGoodbye(ending channel.Ending) {
	if c.dialect == wire.Quicdc {
		return // it ends the whole connection over an unknown channel
	}
	for i := range goodbyes {
		if goodbyes[i] != ending {
			continue
		}
		go func() {
			if str, err := c.qc.OpenUniStreamSync(c.qc.Context()); err == nil {
				_, _ = str.Write(c.dialect.AppendHeader(nil, wire.Header{Channel: goodbyeID(i), Type: wire.TypeClose}))
				_ = str.Close() // both fail only if the peer is past caring
			}
		}()
	}
}
