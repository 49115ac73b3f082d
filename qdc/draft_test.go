package qdc_test

import (
	"context"
	"errors"
	"io"
	"runtime"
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

// These tests follow the table of docs/qdc.md, row by row.

func TestALPN(t *testing.T) {
	for _, token := range []string{"qdc-04", "qdc-05", "qdc-04-other", "roq-09"} {
		play(t, setup{token: token}, func(s script) {
			open(s, s.conn, channel.Config{})
			s.expect(ourOpenOrdered) // and none of the extensions' messages
			if info := s.conn.Info(); info.ALPN != token || info.Capabilities.Text {
				s.Errorf("%+v", info)
			}
		})
	}
	synctest.Test(t, func(t *testing.T) {
		path := newPath(t, cleanLink)
		client, _ := quicPair(t, path.Client(), path.Server(), "qdc", nil, nil)
		if _, err := qdc.NewConn(client, channel.Client, nil); err == nil || !strings.Contains(err.Error(), "reserved") {
			t.Errorf("bare qdc: %v", err)
		}
	})
}

func TestAUnidirectionalStreamPerMessage(t *testing.T) {
	play(t, setup{}, func(s script) {
		s.sendFrom(open(s, s.conn, channel.Config{Label: "chat"}), "hi", "", "hi")
		s.expect("00 00 00 4100 00 04 63686174 00", "00 02 00 6869", "00 02 01", "00 02 02 6869")
		s.expectNoStream()
		if _, err := s.peer.OpenStream(); err == nil {
			s.Error("the peer may open a bidirectional stream")
		}
	})
}

func TestDataTypes(t *testing.T) {
	play(t, setup{}, func(s script) {
		ch := s.opened(openOrdered)
		s.send("01 02 00 61", "01 03 01 01 62", "01 06 02 63", "01 07 03 01 64")
		s.receive(ch, "a", "b", "c", "d")
	})
	play(t, setup{}, func(s script) {
		ch := s.opened(openUnordered)
		s.send("01 04 61", "01 05 01 62")
		s.receive(ch, "a", "b")
		s.sendFrom(ch, "hi")
		s.expect("01 04 6869")
	})
}

func TestLengthIsSentWhenItHelps(t *testing.T) {
	play(t, setup{}, func(s script) {
		ch := s.opened(openUnordered)
		s.sendFrom(ch, strings.Repeat("a", 1000), strings.Repeat("a", 2000))
		s.expect("01 04"+strings.Repeat("61", 1000), "01 05 47d0"+strings.Repeat("61", 2000))

		w := must(ch.NextWriter(s.Context(), channel.Binary))(s)
		must(w.Write(make([]byte, 2000)))(s)
		time.Sleep(time.Second)
		check(s, w.Close())
		s.expect("01 04" + strings.Repeat("00", 2000))
	})
	play(t, setup{}, func(s script) {
		s.sendFrom(s.opened(openTimed), "hi")
		s.expect("01 03 00 02 6869")
	})
}

func TestAHugeLengthIsRefusedAtOnce(t *testing.T) {
	play(t, setup{}, func(s script) {
		ch := s.opened(openOrdered)
		s.writeOn(s.stream(), "01 03 00 ffffffffffffffff 61")
		_, err := ch.Receive(s.soon())
		if size, ok := errors.AsType[*channel.SizeError](err); !ok || size.Size != 1<<62-1 {
			s.Errorf("got %v", err)
		}
		if unread := s.conn.Stats().UnreadBytes; unread > 1000 {
			s.Errorf("%d bytes are set aside", unread)
		}
	})
}

func TestViolations(t *testing.T) {
	for _, c := range []struct {
		name, reason string
		messages     []string
	}{
		{"short of its Length", "Length", []string{openOrdered, "01 03 00 03 6869"}},
		{"past its Length", "Length", []string{openOrdered, "01 03 00 01 6869"}},
		{"short of a huge Length", "Length", []string{openOrdered, "01 03 00 ffffffffffffffff 6869"}},
		{"no sequence number", "no sequence number", []string{openOrdered, "01 04 61"}},
		{"no sequence number before the Open", "no sequence number", []string{"01 04 61", openOrdered}},
		{"a needless sequence number", "has a sequence number", []string{openUnordered, "01 02 00 61"}},
		{"a repeated sequence number", "repeated", []string{openOrdered, "01 02 00 61", "01 02 00 61"}},
		{"one repeated ahead of a gap", "repeated", []string{openOrdered, "01 02 05 61", "01 02 05 61"}},
		{"one repeated on a timed channel", "repeated", []string{openTimed, "01 02 00 61", "01 02 00 61"}},
		{"a gap at Close", "without message 0", []string{openOrdered, "01 02 01 61", "01 01"}},
		{"Open for a live ID", "which is open", []string{openOrdered, openOrdered}},
		{"a reserved ID", "reserved", []string{"ffffffffffffffff 04 61"}},
		{"an unknown type", "unknown message type 0x08", []string{"01 08"}},
		{"an unknown channel type", "unknown channel type", []string{"01 00 03 4100 00 00 00"}},
		{"an empty stream", "within its header", []string{""}},
		{"half an ID", "within its header", []string{"40"}},
		{"no type", "within its header", []string{"01"}},
		{"no sequence number after its flag", "within its header", []string{openOrdered, "01 02"}},
		{"half an Open", "ends too early", []string{"01 00 00 4100 00 04 6368"}},
		{"a label that is not UTF-8", "UTF-8", []string{"01 00 00 4100 00 01 ff 00"}},
		{"bytes after an Open", "bytes follow", []string{openOrdered + "00"}},
		{"bytes after a Close", "bytes follow", []string{openOrdered, "01 01 00"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			play(t, setup{}, func(s script) {
				s.send(c.messages...)
				s.expectViolation(c.reason)
			})
		})
	}
}

func TestSequenceNumbersArePerChannelAndDirection(t *testing.T) {
	play(t, setup{}, func(s script) {
		a, b := s.opened(openOrdered), s.opened(openOtherOrdered)
		s.send("01 02 00 61", "01 02 01 62")
		s.receive(a, "a", "b")
		for _, step := range []struct {
			ch   channel.DataChannel
			want string
		}{{a, "01 02 00 78"}, {b, "03 02 00 78"}, {a, "01 02 01 78"}} {
			s.sendFrom(step.ch, "x")
			s.expect(step.want)
		}
	})
}

func TestChannelIDs(t *testing.T) {
	for role, first := range map[channel.Role]uint64{channel.Client: 0, channel.Server: 1} {
		play(t, setup{role: role}, func(s script) {
			// The peer may take any free ID, ours too.
			s.opened("02 00 00 4100 00 00 00")
			s.opened(openOtherOrdered)
			for _, want := range []uint64{first, first + 4, first + 6} {
				ch := open(s, s.conn, channel.Config{})
				if ch.ID() != want {
					s.Errorf("got ID %d, want %d", ch.ID(), want)
				}
				check(s, ch.Close())
				time.Sleep(time.Second)
				s.send("0" + string(rune('0'+want)) + "01")
				check(s, ch.Shutdown(s.soon()))
			}
		})
	}
}

func TestThePeerMayReuseAnID(t *testing.T) {
	play(t, setup{}, func(s script) {
		old := s.opened(openOrdered)
		check(s, old.Close())
		s.expect("01 01")
		// Its answer and its new Open are late, and the new channel's data is not.
		data, answer, reopen := s.stream(), s.stream(), s.stream()
		s.send("01 02 00 62")
		time.Sleep(time.Second)
		s.finish(reopen, openOrdered)
		s.finish(answer, "01 01")
		time.Sleep(time.Second)
		s.finish(data, "01 02 00 61")
		s.receive(old, "a")
		s.receiveError(old, io.EOF)
		s.receive(s.accept(), "b")
	})
}

func TestChannelTypes(t *testing.T) {
	play(t, setup{}, func(s script) {
		timed := channel.Lifetime(100 * ms)
		for _, cfg := range []channel.Config{{}, {Unordered: true}, {Reliability: timed}, {Reliability: timed, Unordered: true, Priority: 128, Protocol: "x"}} {
			open(s, s.conn, cfg)
		}
		s.expect(ourOpenOrdered, "02 00 80 4100 00 00 00", "04 00 02 4100 4064 00 00", "06 00 82 4080 4064 00 01 78")

		if _, err := s.conn.OpenChannel(s.soon(), channel.Config{Reliability: channel.Retransmits(0)}); !errors.Is(err, errors.ErrUnsupported) {
			s.Errorf("opening with Retransmits: %v", err)
		}
		s.send("01 00 01 4100 03 00 00", "01 02 00 61")
		s.expect("01 01", "01 01")
		s.send("03 00 81 4100 00 00 00")
		s.expect("03 01", "03 01")
		if _, err := s.conn.AcceptChannel(s.soon()); !errors.Is(err, context.DeadlineExceeded) {
			s.Errorf("accepting a refused channel: %v", err)
		}
	})
}

func TestALongLabelRefusesItsChannelAlone(t *testing.T) {
	play(t, setup{}, func(s script) {
		s.writeOn(s.stream(), "01 00 00 4100 00 bfffffff 61")
		s.expect("01 01")
		label := strings.Repeat("a", 65535)
		if got := s.opened("03 00 00 4100 00 8000ffff" + strings.Repeat("61", 65535) + "00").Config().Label; got != label {
			s.Errorf("got a label of %d bytes", len(got))
		}
	})
}

// This runs in real time: a read deadline cannot pass in the middle of a read that
// does not block while the clock is virtual.
func TestOpensOfSeveralPacketsSurviveAPausedReader(t *testing.T) {
	path := newPath(t, netem.Link{})
	dialled, accepted := quicPair(t, path.Client(), path.Server(), alpn.Draft, qdc.QUICConfig(nil), qdc.QUICConfig(nil))
	client, server := must(qdc.NewConn(dialled, channel.Client, nil))(t), must(qdc.NewConn(accepted, channel.Server, nil))(t)
	defer client.Close()
	defer server.Close()
	go func() {
		for t.Context().Err() == nil {
			runtime.GC() // which pauses the reader
			time.Sleep(ms)
		}
	}()
	cfg := channel.Config{Label: strings.Repeat("a", 8000)}
	for range 100 {
		for range 20 {
			check(t, open(t, client, cfg).Close())
		}
		for range 20 {
			must(server.AcceptChannel(t.Context()))(t)
		}
	}
}

func TestPriorityIsClamped(t *testing.T) {
	play(t, setup{}, func(s script) {
		for open, want := range map[string]channel.Priority{
			"01 00 00 80100000 00 00 00": 65535,
			"03 00 00 00 00 00 00":       256,
			"05 00 00 4400 09 00 00":     1024, // and a reliable channel's parameter is ignored
		} {
			if cfg := s.opened(open).Config(); cfg != (channel.Config{Priority: want}) {
				s.Errorf("%s: %+v", open, cfg)
			}
		}
	})
}

func TestDataMayOvertakeItsOpen(t *testing.T) {
	play(t, setup{}, func(s script) {
		late := s.stream()
		s.send("01 02 01 62", "01 02 00 61")
		time.Sleep(time.Second)
		s.finish(late, openOrdered)
		s.receive(s.accept(), "a", "b")
		s.expectNoStream() // an Open has no reply
	})
}

func TestErrorCodes(t *testing.T) {
	play(t, setup{}, func(s script) {
		check(s, s.conn.Close())
		s.expectEnd(0x00, "closed")
	})
	play(t, setup{}, func(s script) {
		check(s, s.conn.Shutdown(s.soon()))
		s.expectEnd(0x00, "shutdown")
	})
	play(t, setup{}, func(s script) {
		w := must(s.opened(openOrdered).NextWriter(s.Context(), channel.Binary))(s)
		must(w.Write([]byte("hi")))(s)
		str := s.nextStream()
		check(s, w.Abort())
		s.expectReset(str, 0x03)
	})
	for code, want := range map[quic.ApplicationErrorCode]channel.Ending{
		0x00: channel.EndClosed, 0x01: channel.EndFailure, 0x02: channel.EndViolation, 0x05: channel.EndOverload, 0x99: channel.EndFailure,
	} {
		play(t, setup{}, func(s script) {
			check(s, s.peer.CloseWithError(code, "why\x1b"))
			_, err := s.conn.AcceptChannel(s.soon())
			end, ok := errors.AsType[*channel.ConnError](err)
			if !ok || end.Ending != want || !end.Remote || !strings.Contains(err.Error(), `why\x1b`) {
				s.Errorf("code %d: %v", code, err)
			}
		})
	}
}

func TestLifetimeResetsTheStreamAfterItsFIN(t *testing.T) {
	for name, c := range map[string]struct {
		peer func(*quic.Config)
		kept string
	}{"RESET_STREAM_AT": {nil, "00 03 00 02"}, "RESET_STREAM": {withoutResetAt, ""}} {
		t.Run(name, func(t *testing.T) {
			play(t, setup{peer: c.peer}, func(s script) {
				ch := open(s, s.conn, channel.Config{Reliability: channel.Lifetime(100 * ms)})
				s.expect(ourOpenTimed100)
				time.Sleep(time.Second)
				s.path.SetUp(netem.Link{Blackout: true})
				s.sendFrom(ch, "hi")
				time.Sleep(101 * ms)
				s.path.SetUp(cleanLink)
				if got := s.expectReset(s.nextStream(), 0x04); string(got) != string(s.unhex(c.kept)) {
					s.Errorf("the peer read %x, want %s", got, c.kept)
				}
			})
		})
	}
}

func TestAMessageThatExpiresInTheQueueGetsNoStreamOrNumber(t *testing.T) {
	play(t, setup{peer: func(c *quic.Config) { c.MaxIncomingUniStreams = 1 }}, func(s script) {
		ch := open(s, s.conn, channel.Config{Reliability: channel.Lifetime(100 * ms)})
		s.sendFrom(ch, "old") // the unread Open takes the only stream
		time.Sleep(time.Second)
		s.expect(ourOpenTimed100)
		s.sendFrom(ch, "hi")
		str := s.nextStream()
		got, err := io.ReadAll(str)
		if err != nil || string(got) != "\x00\x03\x00\x02hi" || str.StreamID() != 6 || ch.Stats().MessagesExpired != 1 {
			s.Errorf("stream %d has %x, error %v; %+v", str.StreamID(), got, err, ch.Stats())
		}
	})
}

func TestAResetMessageIsWholeOnlyByItsLength(t *testing.T) {
	play(t, setup{}, func(s script) {
		ch := s.opened(openTimed)
		for _, text := range []string{"01 03 00 02 6869", "01 03 01 03 6869", "01 02 02 6869"} {
			str := s.stream()
			s.writeOn(str, text)
			time.Sleep(time.Second)
			str.CancelWrite(0x04)
		}
		s.send("01 02 03 61")
		s.receive(ch, "hi", "a")
	})
}
