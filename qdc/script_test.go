package qdc_test

import (
	"context"
	"encoding/hex"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/qdc"
)

// script is our connection and a peer that reads and writes raw bytes.
type script struct {
	*testing.T
	path *netem.Path
	conn channel.Conn
	peer *quic.Conn
}

type setup struct {
	token  string       // alpn.Draft if empty
	role   channel.Role // ours
	config qdc.Config
	peer   func(*quic.Config)
	shared bool // with RoQ, by FlowBit
}

func withoutResetAt(c *quic.Config) { c.EnableStreamResetPartialDelivery = false }

// play runs body in virtual time.
func play(t *testing.T, s setup, body func(script)) {
	synctest.Test(t, func(t *testing.T) {
		if s.token == "" {
			s.token = alpn.Draft
		}
		path := newPath(t, cleanLink)
		ourConfig, peerConfig := qdc.QUICConfig(&s.config), qdc.QUICConfig(nil)
		if s.peer != nil {
			s.peer(peerConfig)
		}
		var ours, peer *quic.Conn
		if s.role == channel.Client {
			ours, peer = quicPair(t, path.Client(), path.Server(), s.token, ourConfig, peerConfig)
		} else {
			peer, ours = quicPair(t, path.Client(), path.Server(), s.token, peerConfig, ourConfig)
		}
		var conn channel.Conn
		if s.shared {
			conn = must(qdc.NewMux(ours, s.role, qdc.FlowBit, &s.config))(t).Conn()
		} else {
			conn = must(qdc.NewConn(ours, s.role, &s.config))(t)
		}
		defer conn.Close()
		time.Sleep(time.Second)
		body(script{t, path, conn, peer})
	})
}

func (s script) soon() context.Context { return s.within(5 * time.Second) }

func (s script) within(d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(s.Context(), d)
	s.Cleanup(cancel)
	return ctx
}

func (s script) unhex(text string) []byte {
	s.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	check(s, err)
	return b
}

// stream opens the peer's next stream and leaves it silent.
func (s script) stream() *quic.SendStream {
	s.Helper()
	return must(s.peer.OpenUniStreamSync(s.soon()))(s)
}

func (s script) writeOn(str *quic.SendStream, text string) {
	s.Helper()
	must(str.Write(s.unhex(text)))(s)
}

func (s script) finish(str *quic.SendStream, text string) {
	s.Helper()
	s.writeOn(str, text)
	check(s, str.Close())
}

// send sends each message on a stream of its own.
func (s script) send(messages ...string) {
	s.Helper()
	for _, text := range messages {
		s.finish(s.stream(), text)
	}
}

func (s script) nextStream() *quic.ReceiveStream {
	s.Helper()
	return must(s.peer.AcceptUniStream(s.soon()))(s)
}

// expect reads our next streams to their FIN.
func (s script) expect(messages ...string) {
	s.Helper()
	for _, want := range messages {
		got, err := io.ReadAll(s.nextStream())
		if err != nil || string(got) != string(s.unhex(want)) {
			s.Fatalf("the peer read %.80x, error %v, want %.80s", got, err, want)
		}
	}
}

func (s script) expectNoStream() {
	s.Helper()
	if str, err := s.peer.AcceptUniStream(s.soon()); !errors.Is(err, context.DeadlineExceeded) {
		s.Fatalf("the peer got stream %v, error %v, want nothing", str != nil, err)
	}
}

func (s script) expectReset(str *quic.ReceiveStream, code quic.StreamErrorCode) []byte {
	s.Helper()
	got, err := io.ReadAll(str)
	if reset, ok := errors.AsType[*quic.StreamError](err); !ok || reset.ErrorCode != code {
		s.Fatalf("the peer read %x, error %v, want a reset with code %d", got, err, code)
	}
	return got
}

// expectEnd waits for us to close the connection.
func (s script) expectEnd(code quic.ApplicationErrorCode, reason string) {
	s.Helper()
	select {
	case <-s.peer.Context().Done():
	case <-s.within(time.Minute).Done():
	}
	err := context.Cause(s.peer.Context())
	if app, ok := errors.AsType[*quic.ApplicationError](err); !ok || !app.Remote || app.ErrorCode != code || !strings.Contains(app.ErrorMessage, reason) {
		s.Fatalf("the peer's connection ended with %v, want code %d and %q", err, code, reason)
	}
}

func (s script) expectViolation(reason string) {
	s.Helper()
	s.expectEnd(0x02, reason)
	if end, ok := errors.AsType[*channel.ConnError](context.Cause(s.conn.Context())); !ok || end.Ending != channel.EndViolation || end.Remote {
		s.Fatalf("our connection ended with %v", context.Cause(s.conn.Context()))
	}
}

func (s script) expectAlive() {
	s.Helper()
	time.Sleep(time.Second)
	check(s, context.Cause(s.conn.Context()))
}

func (s script) accept() channel.DataChannel {
	s.Helper()
	return must(s.conn.AcceptChannel(s.soon()))(s)
}

// opened returns a channel that the peer opens with these bytes.
func (s script) opened(open string) channel.DataChannel {
	s.Helper()
	s.send(open)
	return s.accept()
}

func (s script) receive(ch channel.DataChannel, messages ...string) {
	s.Helper()
	for _, want := range messages {
		if got, err := ch.Receive(s.soon()); err != nil || string(got.Data) != want {
			s.Fatalf("received %q, error %v, want %q", got.Data, err, want)
		}
	}
}

func (s script) receiveError(ch channel.DataChannel, want error) {
	s.Helper()
	if got, err := ch.Receive(s.soon()); !errors.Is(err, want) {
		s.Fatalf("received %q, error %v, want %v", got.Data, err, want)
	}
}

func (s script) receiveNothing(ch channel.DataChannel) {
	s.Helper()
	s.receiveError(ch, context.DeadlineExceeded)
}

func (s script) sendFrom(ch channel.DataChannel, messages ...string) {
	s.Helper()
	for _, m := range messages {
		check(s, ch.Send(s.soon(), []byte(m)))
	}
}

// The peer's Opens for channel 1, with priority 256.
const (
	openOrdered        = "01 00 00 4100 00 00 00"
	openUnordered      = "01 00 80 4100 00 00 00"
	openTimed          = "01 00 02 4100 4064 00 00"
	openOtherOrdered   = "03 00 00 4100 00 00 00"
	ourOpenOrdered     = "00 00 00 4100 00 00 00"
	ourOpenTimed100    = "00 00 02 4100 4064 00 00"
	ourExtLimitMessage = "fffffffffffffffc 09 81000000"
)
