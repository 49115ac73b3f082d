// Package pipe joins data channels to an input and an output stream, as netcat does
// for TCP.
//
// A [Client] has one connection, which it ends after its input. A [Server] has any
// number: its input goes to every open channel, and their messages take turns on its
// output. Input is sent as it comes in binary messages or, line by line, in text ones.
package pipe

import (
	"io"
	"sync/atomic"
)

// LinesProtocol is the protocol of a channel on which each message is a line. It
// lets the other end restore the newlines, even where text arrives as binary.
const LinesProtocol = "lines"

// Streams are what channels are joined to.
type Streams struct {
	In  io.Reader
	Out io.Writer

	// Lines makes every channel carry lines, whatever its protocol.
	Lines bool

	// Typed says that In is a terminal, so that nobody expects it to reach its end.
	Typed bool

	// Shown says that Out is a terminal: messages are escaped, and text ends its line.
	Shown bool

	// Logf is told of channels and of whatever is not passed on as it came.
	Logf func(format string, args ...any)

	// Sent and Received count the bytes that have been taken from In and given to Out.
	Sent, Received atomic.Int64
}
