package channel

import (
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
)

var (
	// ErrAbandoned ends a message that was aborted or expired midway.
	ErrAbandoned = errors.New("message abandoned before its end")

	// ErrTooManyChannels is returned by OpenChannel at [Limits.MaxChannels], or
	// when the transport has no identifier left.
	ErrTooManyChannels = errors.New("too many open channels")
)

// Ending says why a connection ended.
type Ending uint8

// The ways in which a connection ends.
const (
	// EndClosed is Close, or the peer's equivalent.
	EndClosed Ending = iota
	// EndShutdown is a graceful Shutdown.
	EndShutdown
	// EndTimeout is silence from the peer.
	EndTimeout
	// EndViolation is a malformed or illegal message.
	EndViolation
	// EndOverload is a peer that went past a limit and could not be held back.
	EndOverload
	// EndFailure is any other error of the transport or the socket.
	EndFailure
)

// String describes the ending in a few words.
func (e Ending) String() string {
	switch e {
	case EndClosed:
		return "closed"
	case EndShutdown:
		return "shut down"
	case EndTimeout:
		return "timed out"
	case EndViolation:
		return "closed for a protocol violation"
	case EndOverload:
		return "closed for excessive load"
	default:
		return "failed"
	}
}

// ConnError is the error of every call on a connection that has ended. It
// matches [net.ErrClosed] and never [io.EOF].
type ConnError struct {
	// Ending tells a close or a shutdown from the kinds of failure.
	Ending Ending

	// Remote is whether the peer ended the connection.
	Remote bool

	// Reason may be the peer's own text. Error quotes it.
	Reason string

	// Err is the transport's error, if there was one.
	Err error
}

// Error says how the connection ended, and by which end.
func (e *ConnError) Error() string {
	s := "connection " + e.Ending.String()
	if e.Ending != EndTimeout {
		s += side(e.Remote)
	}
	switch {
	case e.Reason != "":
		return s + ": " + strconv.Quote(e.Reason)
	case e.Err != nil && e.Ending == EndFailure:
		return s + ": " + strconv.Quote(e.Err.Error())
	case e.Ending == EndTimeout:
		return s + ": nothing heard from the peer"
	default:
		return s
	}
}

// Is reports whether target is [net.ErrClosed].
func (e *ConnError) Is(target error) bool { return target == net.ErrClosed }

// Unwrap returns Err, unless that could be taken for the clean end of a channel.
func (e *ConnError) Unwrap() error {
	if errors.Is(e.Err, io.EOF) {
		return nil
	}
	return e.Err
}

// Timeout reports whether the peer fell silent.
func (e *ConnError) Timeout() bool { return e.Ending == EndTimeout }

// Temporary reports false. It completes [net.Error].
func (e *ConnError) Temporary() bool { return false }

// ClosedError is the error of sending on a channel that is closing or closed.
// With a Reason, it is also the error of receiving on, or shutting down, one that
// was cut short or that the peer refused.
type ClosedError struct {
	// Remote is whether the peer closed the channel.
	Remote bool

	// Reason is empty after an ordinary Close.
	Reason string
}

// Error says which end closed the channel, and any reason.
func (e *ClosedError) Error() string {
	s := "channel closed" + side(e.Remote)
	if e.Reason != "" {
		s += ": " + e.Reason
	}
	return s
}

// SizeError reports a message over a size limit. The channel stays usable.
type SizeError struct {
	// Size is the message's length, or as much of it as is known so far.
	Size, Limit int64

	// Remote is whether the limit is the peer's.
	Remote bool
}

// Error gives the size and the limit.
func (e *SizeError) Error() string {
	whose := "the"
	if e.Remote {
		whose = "the peer's"
	}
	return fmt.Sprintf("message too large: %d bytes is over %s limit of %d", e.Size, whose, e.Limit)
}

func side(remote bool) string {
	if remote {
		return " by the peer"
	}
	return " locally"
}
