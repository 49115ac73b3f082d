package qdc_test

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
)

const openNoRetransmits = "01 00 01 4100 00 00 00"

func playExt(t *testing.T, peer func(*quic.Config), body func(script)) {
	play(t, setup{token: alpn.Ext, peer: peer}, func(s script) {
		s.expect(ourExtLimitMessage)
		body(s)
	})
}

func (s script) sendDatagram(text string) { check(s, s.peer.SendDatagram(s.unhex(text))) }

func TestExtText(t *testing.T) {
	playExt(t, nil, func(s script) {
		ch := s.opened(openOrdered)
		check(s, ch.SendText(s.soon(), "hi"))
		s.expect("01 12 00 6869")
		s.send("01 12 00 61")
		if m, err := ch.Receive(s.soon()); err != nil || m.Kind != channel.Text {
			s.Errorf("%+v, error %v", m, err)
		}
	})
}

func TestExtBatchesOnlyWhatIsQueuedAlready(t *testing.T) {
	playExt(t, func(c *quic.Config) { c.MaxIncomingUniStreams = 1 }, func(s script) {
		ch := open(s, s.conn, channel.Config{})
		s.sendFrom(ch, "hi") // the unread Open takes the only stream
		check(s, ch.SendText(s.soon(), ""))
		s.expect(ourOpenOrdered, "00 0a 00 02 04 04 6869 01")
		time.Sleep(time.Second)
		start := time.Now()
		s.sendFrom(ch, "hi")
		s.expect("00 02 02 6869")
		if took := time.Since(start); took > cleanLink.Delay+ms {
			s.Errorf("a lone message took %v", took)
		}

		s.send("00 02 02 63", "00 0a 00 02 04 02 61 03 62")
		s.receive(ch, "a", "b", "c")
	})
}

func TestExtViolations(t *testing.T) {
	for reason, messages := range map[string][]string{
		"announces 2 messages and has 1": {openOrdered, "01 0a 00 02 03 04 6869"},
		"past the end of its batch":      {openOrdered, "01 0a 00 01 02 04 68"},
		"Length":                         {openOrdered, "01 0a 00 01 02 02 68 69"},
		"repeated":                       {openOrdered, "01 02 01 61", "01 0a 00 02 02 00 00"},
	} {
		playExt(t, nil, func(s script) {
			s.send(messages...)
			s.expectViolation(reason)
		})
	}
	for reason, datagram := range map[string]string{"bad datagram": "01 01", "which retransmits": "01 02 00 01 61"} {
		playExt(t, nil, func(s script) {
			s.opened(openOrdered)
			s.sendDatagram(datagram)
			s.expectViolation(reason)
		})
	}
}

func TestExtDatagrams(t *testing.T) {
	playExt(t, nil, func(s script) {
		ch := open(s, s.conn, channel.Config{Reliability: channel.Retransmits(0)})
		s.sendFrom(ch, "hi", strings.Repeat("a", 2000), "hi")
		s.expect("00 00 01 4100 00 00 00", "00 03 01 47d0"+strings.Repeat("61", 2000))
		for _, want := range []string{"00 02 00 02 6869", "00 02 02 03 6869"} {
			if got, err := s.peer.ReceiveDatagram(s.soon()); err != nil || string(got) != string(s.unhex(want)) {
				s.Errorf("got datagram %x, error %v, want %s", got, err, want)
			}
		}
	})
}

func TestExtDatagramsKeepTheirPlaceAmongStreams(t *testing.T) {
	playExt(t, nil, func(s script) {
		opening := s.stream()
		s.sendDatagram("01 02 00 01 61")
		time.Sleep(time.Second)
		s.finish(opening, openNoRetransmits)
		ch := s.accept()
		s.receive(ch, "a")

		large := s.stream()
		s.sendDatagram("01 02 02 02 63")
		s.receiveNothing(ch)
		s.finish(large, "01 02 01 62")
		s.receive(ch, "b", "c")

		s.sendDatagram("01 02 04 02 65") // 3 is lost
		s.receive(ch, "e")
		s.sendDatagram("01 02 03 02 64") // and then late

		s.send("01 02 06 67", "01 01")
		time.Sleep(5 * ms)
		s.sendDatagram("01 02 05 02 66")
		s.receive(ch, "f", "g")
		s.receiveError(ch, io.EOF)
	})
}

func TestExtWithoutDatagramsUsesStreams(t *testing.T) {
	playExt(t, func(c *quic.Config) { c.EnableDatagrams = false }, func(s script) {
		s.sendFrom(s.opened(openNoRetransmits), "hi")
		s.expect("01 03 00 02 6869")
	})
}

func TestExtLimit(t *testing.T) {
	playExt(t, nil, func(s script) {
		s.send("fffffffffffffffc 09 02")
		ch := s.opened(openOrdered)
		err := ch.Send(s.soon(), []byte("abc"))
		if size, ok := errors.AsType[*channel.SizeError](err); !ok || !size.Remote || s.conn.Info().Capabilities.MaxMessageSize != 2 {
			s.Errorf("got %v", err)
		}
	})
}

func TestExtReceipt(t *testing.T) {
	playExt(t, nil, func(s script) {
		ch := s.opened(openOrdered)
		check(s, ch.Close())
		s.expect("01 01")
		s.send("01 01")
		s.expect("01 08")
		if err := ch.Shutdown(s.within(time.Minute)); !errors.Is(err, context.DeadlineExceeded) {
			s.Fatalf("Shutdown before the receipt: %v", err)
		}
		s.send("01 08")
		check(s, ch.Shutdown(s.soon()))
	})
}
