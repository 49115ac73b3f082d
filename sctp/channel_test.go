package sctp

import (
	"context"
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/sctp/internal/packet"
	"github.com/datachannel/datachannel/sctp/internal/script"
	"github.com/datachannel/datachannel/wire"
)

func TestDataIsOrderedUntilTheOpenIsAnswered(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		ch := s.opened(channel.Config{Label: "x", Unordered: true})
		s.Expect("the client's IDs are even",
			`DATA 1 [BE] stream=0 mid=0 ppid=50 "\x03\x80\x01\x00\x00\x00\x00\x00\x00\x01\x00\x00x"`)
		send(s.t, ch, "early")
		s.Expect("it must not overtake the open", "DATA 2 [BE] stream=0 mid=1")
		s.Send(s.message(0, ppidDCEP, "\x02"))
		send(s.t, ch, "late")
		s.Expect("now it may", "SACK 101", "DATA 3 [BEU]")
	})
}

func TestPayloadProtocolIdentifiers(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		s.Send(s.open(1))
		s.Expect("an open is answered before it is accepted", "SACK 101", `DATA 1 [BE] stream=1 mid=0 ppid=50 "\x02"`)
		ch := s.accept()
		send(s.t, ch, "text")
		send(s.t, ch, "")
		must(s.t, ch.Send(s.t.Context(), []byte("binary")))
		must(s.t, ch.Send(s.t.Context(), nil))
		s.Expect("an empty message is one zero byte",
			`DATA 2 [BE] stream=1 mid=1 ppid=51 "text"`, `DATA 3 [BE] stream=1 mid=2 ppid=56 "\x00"`,
			`DATA 4 [BE] stream=1 mid=3 ppid=53 "binary"`, `DATA 5 [BE] stream=1 mid=4 ppid=57 "\x00"`)
		for ppid, want := range map[uint32]channel.Message{
			51: {Kind: channel.Text, Data: []byte("x")}, 56: {Kind: channel.Text}, 53: {Data: []byte("x")}, 57: {},
		} {
			s.Send(s.message(1, ppid, "x"))
			if got, err := receive(s.t, ch); err != nil || got.Kind != want.Kind || string(got.Data) != string(want.Data) {
				s.t.Errorf("PPID %d gave %+v, %v", ppid, got, err)
			}
		}
	})
}

func TestABadMessageClosesItsChannelAlone(t *testing.T) {
	for name, bad := range map[string]func(*scripted) []byte{
		"PPID 52":          func(s *scripted) []byte { return s.message(1, 52, "x") },
		"PPID 54":          func(s *scripted) []byte { return s.message(1, 54, "x") },
		"PPID 1234":        func(s *scripted) []byte { return s.chunk(packet.Data{Stream: 1, MID: 2, PPID: 1234}, "BI", "x") },
		"a malformed open": func(s *scripted) []byte { return s.message(1, ppidDCEP, "\x03\x00") },
		"a different open": func(s *scripted) []byte {
			return s.message(1, ppidDCEP, string(wire.AppendDCEPOpen(nil, wire.Open{Label: "y"})))
		},
		"out of order": func(s *scripted) []byte { return s.chunk(packet.Data{Stream: 1, MID: 9, PPID: 51}, "BEI", "x") },
	} {
		t.Run(name, func(t *testing.T) {
			withScript(t, browser, Config{}, func(s *scripted) {
				victim, other := s.accepted(1, 1), s.accepted(3, 2)
				s.Send(s.message(1, ppidText, "before"), bad(s))
				s.Expect("its stream is reset", "RE-CONFIG 1 reset [1]", "SACK 104")
				expect(s.t, victim, "before")
				expectCutShort(s.t, victim)
				s.Send(s.message(3, ppidText, "fine"))
				expect(s.t, other, "fine")
			})
		})
	}
}

func TestOneCopyOfAnOpenIsIgnored(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		s.Send(s.open(1), s.open(1), s.message(1, ppidText, "after"))
		s.Expect("there is one ACK and no reset", "SACK 103", `DATA 1 [BE] stream=1 mid=0 ppid=50 "\x02"`)
		s.Send(script.Sack(1, script.Window))
		ch := s.accept()
		expect(s.t, ch, "after")

		late := s.accepted(3, 2)
		s.Send(s.message(3, ppidText, "before"), s.open(3), s.message(3, ppidText, "after"))
		s.Expect("the copy may follow messages", "SACK 107")
		expect(s.t, late, "before")
		expect(s.t, late, "after")
		if n := s.conn.Stats().Channels; n != 2 {
			s.t.Errorf("%d channels, want 2", n)
		}

		s.Send(s.open(1))
		s.Expect("a further copy closes the channel", "RE-CONFIG 1 reset [1]", "SACK 108")
		expectCutShort(s.t, ch)
	})
}

func TestPeersOpenOnOurChannelClosesIt(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		ch := s.opened(channel.Config{Label: "x"})
		s.Take()
		s.Send(script.Sack(1, script.Window))
		s.Send(s.message(0, ppidDCEP, "\x03\x00\x01\x00\x00\x00\x00\x00\x00\x01\x00\x00x"))
		s.Expect("it is no copy, although it equals ours", "RE-CONFIG 1 reset [0]", "SACK 101")
		expectCutShort(s.t, ch)
	})
}

func TestMalformedOpenIsRefused(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		s.Send(s.message(1, ppidDCEP, "\x03\x00"))
		s.Expect("there is no ACK", "RE-CONFIG 1 reset [1]", "SACK 101")
		if n := s.conn.Stats().Channels; n != 0 {
			s.t.Errorf("%d channels", n)
		}
	})
}

func TestRefusalIsNoReceipt(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		ch := s.opened(channel.Config{})
		send(s.t, ch, "discarded")
		s.Take()
		s.Send(script.Sack(2, script.Window), s.reset(0))
		s.Send(script.Response(1, packet.Performed))
		expectCutShort(s.t, ch)
		if err := ch.Shutdown(s.t.Context()); err == nil {
			s.t.Error("Shutdown says that the peer holds the message")
		}
	})
}

func TestClosingResetsBothDirections(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		ch := s.accepted(1, 1)
		s.Send(s.message(1, ppidText, "last"), s.reset(1))
		s.Expect("the peer's reset is answered with ours", "RE-CONFIG 101 performed", "RE-CONFIG 1 reset [1]", "SACK 102")
		expect(s.t, ch, "last")
		expectEOF(s.t, ch)

		// The peer's answer is lost, but it has reset both ways and reuses the ID.
		s.Send(s.open(1), s.message(1, ppidText, "again"))
		next := s.accept()
		expect(s.t, next, "again")
		send(s.t, next, "reply")
		s.Expect("nothing is sent on a stream that is being reset", "SACK 104")
		s.Send(script.Response(1, packet.Performed))
		s.Expect("its sequence starts anew", "DATA 2 [BE] stream=1 mid=0 ppid=50", "DATA 3 [BE] stream=1 mid=1 ppid=51")
	})
}

func TestRepeatedResetSparesTheReusedID(t *testing.T) {
	in := browser
	in.InStreams = 2 // so that there is one even ID
	withScript(t, in, Config{}, func(s *scripted) {
		old := s.opened(channel.Config{})
		if _, err := s.conn.OpenChannel(s.t.Context(), channel.Config{}); !errors.Is(err, channel.ErrTooManyChannels) {
			s.t.Fatalf("a second channel: %v", err)
		}
		s.Send(script.Sack(1, script.Window), s.message(0, ppidDCEP, "\x02"))
		must(s.t, old.Close())
		s.Take()
		request := s.reset(0)
		s.Send(script.Response(1, packet.Performed), request)
		s.Expect("this reply is lost", "RE-CONFIG 101 performed")

		ch := s.opened(channel.Config{})
		s.Expect("the ID is reused", "DATA 2 [BE] stream=0 mid=0")
		s.Send(request)
		s.Expect("the request is only answered again", "RE-CONFIG 101 performed")
		s.Send(s.message(0, ppidDCEP, "\x02"), s.message(0, ppidText, "alive"))
		expect(s.t, ch, "alive")
		send(s.t, ch, "here too")
	})
}

func TestNegotiatedIDs(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		s.opened(channel.Config{Negotiated: true, ID: 0})
		s.Expect("nothing is announced")
		for _, id := range []uint64{0, 65535} {
			if _, err := s.conn.OpenChannel(s.t.Context(), channel.Config{Negotiated: true, ID: id}); err == nil {
				s.t.Errorf("opened ID %d", id)
			}
		}
		if id := s.opened(channel.Config{}).ID(); id != 2 {
			s.t.Errorf("the next free ID is %d", id)
		}
	})
}

func TestNegotiatedChannelClosedBeforeWeOpenIt(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		s.Send(s.message(5, ppidText, "early"), s.reset(5, 7))
		s.Expect("the close does not wait for us", "RE-CONFIG 101 performed", "RE-CONFIG 1 reset [5 7]", "SACK 101")
		s.Send(script.Response(1, packet.Performed))
		used, unused := s.opened(channel.Config{Negotiated: true, ID: 5}), s.opened(channel.Config{Negotiated: true, ID: 7})
		expect(s.t, used, "early")
		expectEOF(s.t, used)
		expectEOF(s.t, unused)
		if n := s.conn.Stats().Channels; n != 0 {
			s.t.Errorf("%d channels are left", n)
		}
	})
}

func TestPeerWithoutExtensions(t *testing.T) {
	withScript(t, script.NewInit(0), Config{}, func(s *scripted) {
		_, err := s.conn.OpenChannel(s.t.Context(), channel.Config{Reliability: channel.Lifetime(time.Second)})
		if !errors.Is(err, errors.ErrUnsupported) {
			s.t.Errorf("a timed channel: %v", err)
		}
		ctx, cancel := context.WithTimeout(s.t.Context(), time.Second)
		defer cancel()
		must(s.t, s.accepted(1, 1).Shutdown(ctx))
		s.Expect("a reset would not be understood")

		w, err := s.accepted(3, 2).NextWriter(ctx, channel.Binary)
		must(s.t, err)
		_, err = w.Write(make([]byte, 300<<10))
		must(s.t, err)
		s.Take()
		must(s.t, w.Abort())
		s.Send(script.Sack(10, script.Window))
		time.Sleep(10 * ms)
		s.Expect("half a message cannot be taken back", "ABORT")
		expectEnding(s.t, s.conn, channel.EndFailure, false)
	})
}

func TestPeerShutdownClosesEveryChannel(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		ch := s.accepted(1, 1)
		send(s.t, ch, "owed")
		s.Take()
		s.Send(s.message(1, ppidText, "last"), packet.Shutdown(2).Append(nil))
		s.socket.errs <- io.EOF
		expect(s.t, ch, "last")
		expectEOF(s.t, ch)
		expectEnding(s.t, s.conn, channel.EndShutdown, true)
		must(s.t, ch.Shutdown(s.t.Context()))
	})
}

func TestPeerMaxMessageSize(t *testing.T) {
	withScript(t, browser, Config{PeerMaxMessageSize: 100}, func(s *scripted) {
		err := s.accepted(1, 1).Send(s.t.Context(), make([]byte, 101))
		if size, ok := errors.AsType[*channel.SizeError](err); !ok || !size.Remote {
			s.t.Errorf("got %v", err)
		}
	})
}

func TestAbandonedWriterLetsLaterMessagesGo(t *testing.T) {
	withScript(t, script.NewInit(script.Interleaved), Config{}, func(s *scripted) {
		ch := s.opened(channel.Config{Negotiated: true, Reliability: channel.Retransmits(0)})
		w, err := ch.NextWriter(s.t.Context(), channel.Binary)
		must(s.t, err)
		_, err = w.Write([]byte("lost"))
		must(s.t, err)
		send(s.t, ch, "behind")
		s.Expect("the writer has more to come", "I-DATA 1 [B]")
		time.Sleep(260 * ms)
		if got := s.Take(); !slices.Contains(got, `I-DATA 3 [BE] stream=0 mid=1 ppid=51 "behind"`) {
			s.t.Errorf("after the timeout: %q", got)
		}
	})
}

func TestResetInsideAMessageIsNoEOF(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		ch := s.accepted(1, 1)
		s.Send(s.chunk(packet.Data{Stream: 1, MID: 1, PPID: ppidText}, "B", "half"), s.reset(1))
		expectCutShort(s.t, ch)
	})
}

func TestPeerShutdownIsNoAnswerToAnOpen(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		ch := s.opened(channel.Config{})
		send(s.t, ch, "discarded")
		s.Take()
		s.Send(packet.Shutdown(2).Append(nil)) // the reset that refused the channel is lost
		s.Send(script.Bare(packet.TypeShutdownComplete))
		expectEnding(s.t, s.conn, channel.EndShutdown, true)
		if err := ch.Shutdown(s.t.Context()); err == nil {
			s.t.Error("Shutdown says that the peer holds the message")
		}
	})
}

func TestRefusedChannelTakesNoMessages(t *testing.T) {
	withScript(t, browser, Config{HalfClose: true}, func(s *scripted) {
		ch := s.opened(channel.Config{})
		s.Send(script.Sack(1, script.Window), s.reset(0))
		if err := ch.SendText(s.t.Context(), "discarded"); err == nil {
			s.t.Error("Send took a message that nobody will get")
		}
		expectCutShort(s.t, ch)
	})
}

func TestUnusedChannelIsClosedWhileOurResetIsUnanswered(t *testing.T) {
	withScript(t, browser, Config{}, func(s *scripted) {
		s.opened(channel.Config{Negotiated: true, ID: 1})
		s.Send(s.reset(1, 1))
		s.Expect("the answer to this is lost", "RE-CONFIG 101 performed", "RE-CONFIG 1 reset [1]")
		s.Send(s.reset(1))
		s.Expect("the peer has opened the ID again, and closed it", "RE-CONFIG 102 performed")
		s.Send(script.Response(1, packet.Performed))
		s.Expect("that close is answered too", "RE-CONFIG 2 reset [1]")
		s.Send(script.Response(2, packet.Performed))
		s.Expect("and no other")
		expectEOF(s.t, s.opened(channel.Config{Negotiated: true, ID: 1}))
	})
}

func TestReusingAnIDWhoseResetWasDeniedIsAViolation(t *testing.T) {
	for _, deniedFirst := range []bool{false, true} {
		withScript(t, browser, Config{}, func(s *scripted) {
			s.accepted(1, 1)
			s.Send(s.reset(1))
			chunks := [][]byte{s.open(1), script.Response(1, packet.Denied)}
			if deniedFirst {
				slices.Reverse(chunks)
			}
			s.Send(chunks...)
			expectEnding(s.t, s.conn, channel.EndViolation, false)
		})
	}
}
