package qdc_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"testing"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/quicvarint"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/internal/racebuild"
	"github.com/datachannel/datachannel/qdc"
	"github.com/datachannel/datachannel/wire"
)

// In these tests the peer sends without end, and must be held back or cut off
// before the heap, which its own QUIC shares, passes a bound.

var smallLimits = channel.Limits{MaxMessageSize: 1 << 20, ReceiveBuffer: 2 << 20, MaxChannels: 100, AcceptBacklog: 50}

const (
	heapBound = 80 << 20
	endless   = 400_000 // streams; far past every limit
)

func liveHeap() int {
	runtime.GC()
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc + m.StackInuse)
}

func playHostile(t *testing.T, body func(script)) { playHostileWith(t, nil, body) }

func playHostileWith(t *testing.T, peer func(*quic.Config), body func(script)) {
	if racebuild.Enabled {
		t.Skip("floods take minutes under the race detector, which also inflates the heap")
	}
	play(t, setup{config: qdc.Config{Limits: smallLimits}, peer: peer}, func(s script) {
		s.path.Set(netem.Link{Delay: ms})
		before := liveHeap()
		body(s)
		if grown := liveHeap() - before; grown > heapBound {
			s.Errorf("the heap grew by %d MiB", grown>>20)
		}
		if unread := s.conn.Stats().UnreadBytes; unread > smallLimits.ReceiveBuffer+2*smallLimits.MaxMessageSize && s.conn.Context().Err() == nil {
			s.Errorf("%d bytes are unread", unread)
		}
	})
}

// flood calls each with one stream after another, until we stop the peer.
func (s script) flood(message func(i uint64) []byte, end func(closeOrReset)) {
	s.Helper()
	for i := range uint64(endless) {
		ctx, cancel := context.WithTimeout(s.Context(), 5*time.Second)
		str, err := s.peer.OpenUniStreamSync(ctx)
		cancel()
		if err != nil {
			return
		}
		_ = str.SetWriteDeadline(time.Now().Add(5 * time.Second))
		if _, err := str.Write(message(i)); err != nil {
			return
		}
		end(closeOrReset{str.Close, func() { str.SetReliableBoundary(); str.CancelWrite(0x03) }})
	}
	s.Fatal("the peer was never stopped")
}

type closeOrReset struct {
	close func() error
	reset func()
}

func byClosing(str closeOrReset)   { _ = str.close() }
func byResetting(str closeOrReset) { str.reset() }
func never(closeOrReset)           {}

func data(id, sequence uint64, size int) []byte {
	h := wire.Header{Channel: id, Type: wire.TypeData, HasSequence: true, Sequence: sequence}
	return append(wire.Draft.AppendHeader(nil, h), make([]byte, size)...)
}

func TestAnEndlessMessageIsHeldBack(t *testing.T) {
	playHostile(t, func(s script) {
		ch, other := s.opened(openOrdered), s.opened(openOtherOrdered)
		str := s.stream()
		s.writeOn(str, "01 02 00")
		check(s, str.SetWriteDeadline(time.Now().Add(5*time.Second)))
		if n, err := str.Write(make([]byte, 32<<20)); err == nil || n > 4<<20 {
			s.Fatalf("the peer wrote %d bytes, error %v", n, err)
		}
		if _, err := ch.Receive(s.soon()); !errors.As(err, new(*channel.SizeError)) {
			s.Errorf("got %v", err)
		}
		s.send("03 02 00 61")
		s.receive(other, "a")
	})
}

func TestAGapThatNeverFillsIsHeldBack(t *testing.T) {
	for _, size := range []int{0, 10_000} {
		playHostile(t, func(s script) {
			ch := s.opened(openOrdered)
			missing := s.stream()
			s.writeOn(missing, "01")
			go func() { _, _ = ch.Receive(s.Context()) }() // a waiting reader admits no more than its own
			s.flood(func(i uint64) []byte { return data(1, i+1, size) }, byClosing)
			s.expectAlive()
		})
	}
}

func TestStreamsThatNeverFinishAreHeldBack(t *testing.T) {
	for _, message := range []func(uint64) []byte{
		func(uint64) []byte { return []byte{1} },
		func(i uint64) []byte { return data(1, i, 10) },
		func(i uint64) []byte { // an Open that claims the longest label
			return append(quicvarint.Append(nil, i+2), 0, 0, 0, 0, 0x80, 0, 0xff, 0xff, 'a')
		},
	} {
		playHostile(t, func(s script) {
			s.opened(openOrdered)
			s.flood(message, never)
			s.expectAlive()
		})
	}
}

func TestAFloodOfOpensEndsTheConnection(t *testing.T) {
	playHostile(t, func(s script) {
		s.flood(func(i uint64) []byte { return append(quicvarint.Append(nil, i), 0, 0, 0, 0, 0, 0) }, byClosing)
		s.expectEnd(0x05, "too many channels")
	})
}

func TestAnswersThatThePeerDoesNotTakeEndTheConnection(t *testing.T) {
	for name, peer := range map[string]func(*quic.Config){
		"no streams": func(c *quic.Config) { c.MaxIncomingUniStreams = 1 },
		"no bytes":   func(c *quic.Config) { c.MaxIncomingUniStreams, c.InitialConnectionReceiveWindow = endless, 1 },
	} {
		t.Run(name, func(t *testing.T) {
			playHostileWith(t, peer, func(s script) {
				// An ID comes round again only after more streams than can be reordered.
				refusedOpen, itsClose := s.unhex("00 01 4100 00 00 00"), s.unhex("01")
				s.flood(func(i uint64) []byte {
					return append(quicvarint.Append(nil, i/2%8192), [][]byte{refusedOpen, itsClose}[i%2]...)
				}, byClosing)
				s.expectEnd(0x05, "too many channels")
			})
		})
	}
}

func TestDataOnEndlessChannelsEndsTheConnection(t *testing.T) {
	playHostile(t, func(s script) {
		s.flood(func(i uint64) []byte { return data(i, 0, 1) }, byClosing)
		s.expectEnd(0x05, "not open")
	})
}

func TestResetsBehindAGapEndTheConnection(t *testing.T) {
	playHostile(t, func(s script) {
		s.opened(openOrdered)
		s.flood(func(i uint64) []byte { return data(1, i+1, 1) }, byResetting)
		s.expectEnd(0x05, "wait for an earlier one")
	})
}

func TestClosesBehindASilentStreamEndTheConnection(t *testing.T) {
	playHostile(t, func(s script) {
		s.stream()
		s.flood(func(uint64) []byte { return []byte{1, 1} }, byClosing)
		s.expectEnd(0x05, "stays silent")
	})
}

// The peer chooses the lifetime, and an application that answers it must not keep
// every stream for that long.
func TestStreamsKeptForTheirResetAreBoundedPerConnection(t *testing.T) {
	const channels, each, bound = 10, 8000, 24 << 20
	playHostile(t, func(s script) {
		before := liveHeap()
		for id := range channels {
			ch := s.opened(fmt.Sprintf("%02x 00 02 4100 bfffffff 00 00", id))
			for range each {
				check(s, ch.Send(s.Context(), nil))
			}
			for range each {
				discard(must(s.peer.AcceptUniStream(s.Context()))(s))
			}
		}
		time.Sleep(time.Second)
		if grown := liveHeap() - before; grown > bound {
			s.Errorf("the heap grew by %d MiB", grown>>20)
		}
	})
}

func TestChannelsUpToTheBacklogAreKept(t *testing.T) {
	playHostile(t, func(s script) {
		for id := range uint64(smallLimits.AcceptBacklog + 1) {
			str := s.stream()
			must(str.Write(append(quicvarint.Append(nil, id), 0, 0, 0, 0, 0, 0)))(s)
			check(s, str.Close())
		}
		if refused, err := io.ReadAll(s.nextStream()); err != nil || string(refused) != string([]byte{byte(smallLimits.AcceptBacklog), 1}) {
			s.Fatalf("got %x, error %v", refused, err)
		}
		for range smallLimits.AcceptBacklog {
			s.accept()
		}
	})
}
