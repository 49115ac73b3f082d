package qdc_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/qdc"
)

func TestATimedGapDiesWithItsStream(t *testing.T) {
	play(t, setup{peer: withoutResetAt}, func(s script) {
		ch := s.opened(openTimed)
		for i := range 5 {
			s.send(fmt.Sprintf("01 02 %02x 3%d", i, i))
		}
		fifth := s.stream()
		s.send("01 02 06 36", "01 02 07 37")
		s.receive(ch, "0", "1", "2", "3", "4")
		s.receiveNothing(ch)
		fifth.CancelWrite(0x04)
		s.receive(ch, "6", "7")
	})
}

func TestAReliableGapDiesOnlyWithAnAbort(t *testing.T) {
	play(t, setup{peer: withoutResetAt}, func(s script) {
		ch := s.opened(openOrdered)
		s.stream().CancelWrite(0x04) // some timed channel's
		s.send("01 02 02 63", "01 02 01 62")
		s.receiveNothing(ch)
		s.send("01 02 00 61") // numbered out of stream order
		s.receive(ch, "a", "b", "c")

		s.stream().CancelWrite(0x03)
		s.send("01 02 04 65")
		s.receive(ch, "e")
	})
}

func TestASilentStreamHoldsUpOnlyWhatDependsOnIt(t *testing.T) {
	play(t, setup{}, func(s script) {
		silent := s.stream()
		ch, timed := s.opened(openOtherOrdered), s.opened(openTimed)
		s.send("03 02 00 61", "01 02 00 62", "03 01")
		s.receive(ch, "a")
		s.receive(timed, "b")
		s.receiveNothing(ch)
		s.expectNoStream()

		s.finish(silent, "03 02 01 63")
		s.receive(ch, "c")
		s.receiveError(ch, io.EOF)
		s.expect("03 01")
	})
}

func TestAnUnfinishedMessageHoldsUpNoUnorderedOne(t *testing.T) {
	play(t, setup{}, func(s script) {
		ch := s.opened(openUnordered)
		slow := s.stream()
		s.writeOn(slow, "01 04 61")
		time.Sleep(time.Second)
		s.send("01 04 62")
		s.receive(ch, "b")
		s.finish(slow, "61")
		s.receive(ch, "aa")
	})
}

func TestCloseIsAnsweredAfterBothQueues(t *testing.T) {
	play(t, setup{}, func(s script) {
		ch := s.opened(openOrdered)
		unfinished := s.stream()
		s.writeOn(unfinished, "01 02 00 61")
		s.send("01 01")
		time.Sleep(time.Second)
		s.sendFrom(ch, "x")
		s.expect("01 02 00 78")
		s.expectNoStream()

		s.finish(unfinished, "62")
		s.expect("01 01")
		s.expectNoStream() // a plain peer gets one answer
		s.receive(ch, "ab")
		s.receiveError(ch, io.EOF)

		s.send("01 01", "09 01") // for channels that are gone, or never were
		s.expectNoStream()
		check(s, s.conn.Shutdown(s.soon()))
	})
}

// A Close that went ahead would turn a later reset of the message into a clean end.
func TestCloseDoesNotOvertakeWhatFlowControlHoldsBack(t *testing.T) {
	play(t, setup{peer: func(c *quic.Config) { c.InitialStreamReceiveWindow = 1000 }}, func(s script) {
		ch := s.opened(openOrdered)
		s.sendFrom(ch, strings.Repeat("a", 2000))
		check(s, ch.Close())
		blocked := s.nextStream()
		s.expectNoStream()
		must(io.Copy(io.Discard, blocked))(s)
		s.expect("01 01", "01 01")
	})
}

func TestAPlainAnswerIsTheReceipt(t *testing.T) {
	play(t, setup{}, func(s script) {
		ch := open(s, s.conn, channel.Config{})
		s.sendFrom(ch, "hi")
		if err := ch.Shutdown(s.within(time.Minute)); !errors.Is(err, context.DeadlineExceeded) {
			s.Fatalf("Shutdown without an answer: %v", err)
		}
		s.expect(ourOpenOrdered, "00 02 00 6869", "00 01", "00 01")
		s.send("00 01")
		check(s, ch.Shutdown(s.within(time.Second)))
		s.expectNoStream()
	})
}

func TestACrossingCloseIsNoReceipt(t *testing.T) {
	play(t, setup{}, func(s script) {
		ch := s.opened(openOrdered)
		s.sendFrom(ch, "hi")
		check(s, ch.Close())
		s.send("01 01", "01 01")
		if err := ch.Shutdown(s.within(time.Minute)); !errors.Is(err, context.DeadlineExceeded) {
			s.Fatalf("Shutdown before the receipt: %v", err)
		}
		s.expect("01 02 00 6869", "01 01", "01 01", "01 01")
		s.send("01 01")
		check(s, ch.Shutdown(s.within(11*ms)))
	})
}

func TestTheConnectionsCloseSaysWhatIsHeld(t *testing.T) {
	for held, delivered := range map[int]bool{1: false, 2: true} {
		play(t, setup{}, func(s script) {
			ch := open(s, s.conn, channel.Config{})
			s.sendFrom(ch, "hi")
			check(s, ch.Close())
			time.Sleep(time.Second)
			check(s, s.peer.CloseWithError(0, fmt.Sprintf("closed holding %d streams", held)))
			if err := ch.Shutdown(s.soon()); (err == nil) != delivered {
				s.Errorf("with %d streams held: %v", held, err)
			}
		})
	}
	play(t, setup{}, func(s script) {
		s.send(openOrdered, "01 02 00 61")
		s.writeOn(s.stream(), "01 02 01 62")
		s.send("01 02 02 63")
		time.Sleep(time.Second)
		check(s, s.conn.Close())
		s.expectEnd(0, "closed holding 2 streams")
	})
}

func TestANegotiatedChannelMayBeOverBeforeItIsOpened(t *testing.T) {
	play(t, setup{}, func(s script) {
		s.send("07 02 00 61", "07 01")
		s.expect("07 01")
		s.send("09 01", "09 01") // no message at all, from one of our kind
		s.expect("09 01", "09 01", "09 01")
		time.Sleep(time.Second)
		s.send("09 01")
		ch := open(s, s.conn, channel.Config{Negotiated: true, ID: 7})
		s.receive(ch, "a")
		s.receiveError(ch, io.EOF)
		s.receiveError(open(s, s.conn, channel.Config{Negotiated: true, ID: 9}), io.EOF)
		check(s, s.conn.Shutdown(s.soon()))
	})
}

func TestEachUseOfANegotiatedIDWaitsToBeOpened(t *testing.T) {
	play(t, setup{}, func(s script) {
		uses := [][]string{{"07 02 00 61"}, {"07 02 00 62"}, nil}
		for _, messages := range uses {
			s.send(append(messages, "07 01", "07 01")...)
			s.expect("07 01", "07 01", "07 01")
			s.send("07 01")
		}
		for _, messages := range [][]string{{"a"}, {"b"}, nil} {
			ch := open(s, s.conn, channel.Config{Negotiated: true, ID: 7})
			s.receive(ch, messages...)
			s.receiveError(ch, io.EOF)
		}
		if unread := s.conn.Stats().UnreadBytes; unread != 0 {
			s.Errorf("%d bytes are held", unread)
		}
	})
}

func TestAPlainPeerMayReuseANegotiatedIDAtOnce(t *testing.T) {
	play(t, setup{}, func(s script) {
		negotiated := channel.Config{Negotiated: true, ID: 7}
		first := open(s, s.conn, negotiated)
		s.send("07 02 00 61", "07 01")
		s.expect("07 01")
		s.send("07 02 00 62", "07 01")
		s.expect("07 01")
		s.expectNoStream()
		check(s, first.Shutdown(s.soon()))
		second := open(s, s.conn, negotiated)
		s.receive(second, "b")
		s.receiveError(second, io.EOF)
	})
}

func TestShortMessagesGetPastASendBufferThatIsStuckFull(t *testing.T) {
	limits := channel.Limits{SendBuffer: 64 << 10}
	play(t, setup{config: qdc.Config{Limits: limits}, peer: func(c *quic.Config) { c.InitialStreamReceiveWindow = 1000 }}, func(s script) {
		bulk, chat := s.opened(openOrdered), s.opened(openOtherOrdered)
		s.sendFrom(bulk, strings.Repeat("x", 512<<10))
		s.nextStream() // and never read
		s.path.SetUp(netem.Link{Blackout: true})
		time.AfterFunc(time.Second, func() { s.path.SetUp(cleanLink) })
		for range 100 { // more than the congestion window, so that some have to queue
			s.sendFrom(chat, strings.Repeat("a", 900))
		}
	})
}

func TestAStreamThatThePeerDoesNotReadStallsOneChannel(t *testing.T) {
	// The sender writes in another way on a very fast path.
	for _, link := range []netem.Link{cleanLink, {Delay: 20 * time.Microsecond}} {
		play(t, setup{}, func(s script) {
			s.path.Set(link)
			bulk, chat := s.opened(openOrdered), s.opened(openOtherOrdered)
			s.sendFrom(bulk, strings.Repeat("x", 8<<20))
			unread := s.nextStream()
			time.Sleep(5 * time.Second)
			s.sendFrom(chat, "hi")
			s.expect("03 02 00 6869")

			unread.CancelRead(0x04)
			s.sendFrom(bulk, "hi")
			s.expect("01 02 01 6869")
		})
	}
}
