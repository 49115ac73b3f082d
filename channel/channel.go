package channel

import (
	"context"
	"io"
)

// Conn is an authenticated connection that carries data channels.
type Conn interface {
	// OpenChannel opens a channel, which is usable at once: no round trip is
	// needed. A type of channel that the connection cannot give fails with
	// [errors.ErrUnsupported]; see [Capabilities].
	OpenChannel(ctx context.Context, cfg Config) (DataChannel, error)

	// AcceptChannel returns the next channel that the peer opened. Channels that
	// were waiting when the connection ended are still returned, with their
	// messages.
	AcceptChannel(ctx context.Context) (DataChannel, error)

	// Info describes the connection.
	Info() Info

	// Stats returns a snapshot of the connection's counters.
	Stats() ConnStats

	// Context is done when the connection ends. Its cause is a [*ConnError].
	Context() context.Context

	// Shutdown closes every channel, waits until the peer holds all that was
	// sent, and then closes the connection. If ctx ends first the channels go on
	// closing; call Shutdown again, or Close.
	Shutdown(ctx context.Context) error

	// Close ends the connection at once. Messages on their way may be lost.
	Close() error
}

// DataChannel is a two-way flow of messages.
type DataChannel interface {
	// ID returns the identifier that both ends use for the channel.
	ID() uint64

	// Config returns the channel's options, with defaults filled in.
	Config() Config

	// Send queues a copy of data as one binary message. It blocks while the send
	// buffer is full. If it returns an error, nothing of the message is sent.
	Send(ctx context.Context, data []byte) error

	// SendText is Send for a text message, which must be valid UTF-8.
	SendText(ctx context.Context, text string) error

	// Receive returns the next message. Once the peer has closed the channel and
	// every message has been returned, the error is [io.EOF]. After a failure it
	// returns the whole messages that it holds, then another error.
	//
	// A message over [Limits.MaxMessageSize] gives a [*SizeError] and stays first
	// in line: read it with NextReader, or close that reader to skip it.
	Receive(ctx context.Context) (Message, error)

	// NextWriter starts one message of any length. It waits for the channel's
	// previous writer to finish, and messages sent meanwhile queue behind it.
	// ctx governs the writer too: when it ends, an unfinished message is aborted.
	NextWriter(ctx context.Context, kind Kind) (MessageWriter, error)

	// NextReader returns the next message as soon as it begins to arrive. The
	// reader ends with [io.EOF] only if the message was whole, and ctx bounds its
	// waiting too. Closing it discards the rest of the message.
	NextReader(ctx context.Context) (Kind, io.ReadCloser, error)

	// SetPriority changes the weight of the messages that this end sends.
	SetPriority(Priority)

	// Stats returns a snapshot of the channel's counters.
	Stats() Stats

	// Shutdown calls Close, then waits until the peer holds all that was sent.
	Shutdown(ctx context.Context) error

	// Close starts closing the channel in both directions and returns at once.
	// What Send accepted is still delivered, and an unfinished writer is aborted.
	// Receive goes on to return what the peer sent before it learned of the close.
	Close() error
}

// MessageWriter writes one message. The message must be ended by Close or Abort.
type MessageWriter interface {
	// Write queues a copy of p, and blocks while the send buffer is full. After an
	// error the message is not delivered.
	Write(p []byte) (int, error)

	// Close completes the message.
	Close() error

	// Abort gives the message up: Receive never returns it, and a reader that has
	// begun on it gets [ErrAbandoned]. After Close it does nothing, so it can be
	// deferred.
	Abort() error
}

// Message is one received message. The caller owns Data.
type Message struct {
	// Data is the payload, which may be empty.
	Data []byte

	// Kind is always Binary without [Capabilities.Text].
	Kind Kind
}

// Kind tells binary messages from text.
type Kind uint8

// The kinds of message.
const (
	Binary Kind = iota
	Text
)

// String returns "binary" or "text".
func (k Kind) String() string {
	if k == Text {
		return "text"
	}
	return "binary"
}
