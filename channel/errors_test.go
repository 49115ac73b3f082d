package channel_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"testing"

	"github.com/datachannel/datachannel/channel"
)

func TestErrorsNameCauseAndSide(t *testing.T) {
	for want, err := range map[string]error{
		"connection closed locally":                         &channel.ConnError{},
		"connection shut down by the peer":                  &channel.ConnError{Ending: channel.EndShutdown, Remote: true},
		"connection timed out: nothing heard from the peer": &channel.ConnError{Ending: channel.EndTimeout},
		"connection closed for excessive load locally":      &channel.ConnError{Ending: channel.EndOverload},
		`connection failed locally: "unexpected EOF"`:       &channel.ConnError{Ending: channel.EndFailure, Err: io.ErrUnexpectedEOF},
		`connection closed for a protocol violation by the peer: "\x1b[2J\n"`: &channel.ConnError{
			Ending: channel.EndViolation, Remote: true, Reason: "\x1b[2J\n",
		},
		"channel closed locally":                                   &channel.ClosedError{},
		"channel closed by the peer: refused":                      &channel.ClosedError{Remote: true, Reason: "refused"},
		"message too large: 9 bytes is over the limit of 8":        &channel.SizeError{Size: 9, Limit: 8},
		"message too large: 9 bytes is over the peer's limit of 8": &channel.SizeError{Size: 9, Limit: 8, Remote: true},
	} {
		if got := err.Error(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestConnErrorMatchesErrClosedAndNeverEOF(t *testing.T) {
	for ending := channel.EndClosed; ending <= channel.EndFailure; ending++ {
		for _, cause := range []error{nil, io.EOF, fmt.Errorf("read: %w", io.EOF)} {
			var err net.Error = &channel.ConnError{Ending: ending, Err: cause}
			if !errors.Is(err, net.ErrClosed) || errors.Is(err, io.EOF) {
				t.Errorf("%v, caused by %v, must match net.ErrClosed and not io.EOF", err, cause)
			}
			if err.Timeout() != (ending == channel.EndTimeout) {
				t.Errorf("%v: Timeout() = %t", err, err.Timeout())
			}
		}
	}
}

func TestConnErrorWrapsItsCause(t *testing.T) {
	if err := (&channel.ConnError{Ending: channel.EndFailure, Err: os.ErrPermission}); !errors.Is(err, os.ErrPermission) {
		t.Errorf("%v does not match its cause", err)
	}
}

func TestChannelErrorsDoNotClaimThatTheConnectionIsGone(t *testing.T) {
	for _, err := range []error{&channel.ClosedError{}, &channel.SizeError{}, channel.ErrAbandoned, channel.ErrTooManyChannels} {
		if errors.Is(err, net.ErrClosed) || errors.Is(err, io.EOF) {
			t.Errorf("%v matches net.ErrClosed or io.EOF", err)
		}
	}
}
