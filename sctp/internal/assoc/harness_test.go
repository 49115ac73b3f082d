package assoc

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/sctp/internal/packet"
	"github.com/datachannel/datachannel/sctp/internal/rx"
	"github.com/datachannel/datachannel/sctp/internal/script"
	"github.com/datachannel/datachannel/sctp/internal/tx"
)

const (
	ms  = time.Millisecond
	rtt = 40 * ms

	// fullChunk is the payload that fills a packet of the base MTU with DATA.
	fullChunk = 1200 - 60 - packet.HeaderLen - 16
)

// upper is a Handler that sends from a queue and keeps a log.
type upper struct {
	room   int
	queue  []queued
	events []string
	open   int // messages that have begun and not ended
}

type queued struct {
	tx.Piece
	data string
}

func (u *upper) logf(format string, args ...any) {
	u.events = append(u.events, fmt.Sprintf(format, args...))
}

func (u *upper) Room() int                                { return u.room }
func (u *upper) Message(id uint16, _ uint32, data []byte) { u.logf("%d: %s", id, data) }
func (u *upper) Misordered(id uint16)                     { u.logf("%d misordered", id) }
func (u *upper) IncomingReset(ids []uint16)               { u.logf("%v reset by the peer", ids) }
func (u *upper) OutgoingReset(s *tx.Stream, ok bool)      { u.logf("%d reset: %t", s.ID, ok) }
func (u *upper) PeerShutdown()                            { u.logf("shutdown") }

func (u *upper) Begin(id uint16, _ uint32, _ bool) rx.Message {
	u.open++
	return &gathered{upper: u, id: id}
}

type gathered struct {
	*upper
	id   uint16
	data []byte
}

func (g *gathered) Write(p []byte) { g.data = append(g.data, p...) }

func (g *gathered) Finish() {
	g.open--
	g.Message(g.id, 0, g.data)
}

func (g *gathered) Abandon() {
	g.open--
	g.logf("%d abandoned %s", g.id, g.data)
}

func (u *upper) Next(p *tx.Piece, _ *tx.Stream) bool {
	if len(u.queue) > 0 {
		*p = u.queue[0].Piece
		p.Len = len(u.queue[0].data)
	}
	return len(u.queue) > 0
}

func (u *upper) Read(b []byte) bool {
	m := &u.queue[0]
	if m.data = m.data[copy(b, m.data):]; m.data != "" {
		return false
	}
	u.queue = u.queue[1:]
	return true
}

func (u *upper) Abandoned(s *tx.Stream, unfinished bool) {
	if u.logf("%d gave up", s.ID); unfinished {
		u.queue = u.queue[1:]
	}
}

// bench joins an association to a scripted peer, and is its clock.
type bench struct {
	script.Peer
	upper
	a      *Association
	now    time.Duration
	sent   [][]byte
	stream tx.Stream
}

func newBench(t testing.TB, features packet.Features, options ...func(*Config)) *bench {
	cfg := Config{
		LocalPort: script.Port, RemotePort: script.Port, Interleave: true, ZeroChecksum: true,
		IdleTimeout: 30 * time.Second, FirstTSN: 1, Path: Path{Overhead: 60, BaseMTU: 1200, MaxMTU: 1500},
	}
	for _, option := range options {
		option(&cfg)
	}
	b := &bench{upper: upper{room: 1 << 20}}
	b.a = New(cfg, &b.upper)
	b.Peer = script.Peer{
		T: t, Init: script.NewInit(features),
		Write: func(p []byte) { b.a.Receive(p, b.now) },
		Read: func() (sent [][]byte) {
			b.poll()
			sent, b.sent = b.sent, nil
			return sent
		},
	}
	return b
}

// connected returns a bench whose handshake has measured rtt.
func connected(t testing.TB, features packet.Features, options ...func(*Config)) *bench {
	b := newBench(t, features, options...)
	write := b.Write
	b.Write = func(p []byte) {
		b.now += rtt
		write(p)
	}
	b.Handshake()
	b.Write = write
	return b
}

func (b *bench) poll() {
	for {
		p := b.a.Poll(make([]byte, 0, 1500), b.now)
		if p == nil {
			break
		}
		b.sent = append(b.sent, p)
	}
	if b.a.Deadline() <= b.now {
		b.T.Fatalf("the deadline is %v at %v: a driver would spin", b.a.Deadline(), b.now)
	}
}

func (b *bench) wait(d time.Duration) {
	end := b.now + d
	for b.poll(); b.now < end; b.poll() {
		b.now = min(b.a.Deadline(), end)
	}
}

// waitForPacket lets time pass until something is sent, and returns how long.
func (b *bench) waitForPacket() time.Duration {
	start := b.now
	for b.poll(); len(b.sent) == 0 && b.a.Err() == nil; b.poll() {
		b.now = b.a.Deadline()
	}
	return b.now - start
}

func (b *bench) queueMessage(data string, options ...func(*tx.Piece)) {
	m := queued{tx.Piece{Stream: &b.stream, PPID: 53, Deadline: never, Retransmits: tx.Unlimited}, data}
	for _, option := range options {
		option(&m.Piece)
	}
	b.queue = append(b.queue, m)
}

// sendPackets sends n messages, each of which fills a packet.
func (b *bench) sendPackets(n int, options ...func(*tx.Piece)) {
	b.T.Helper()
	for range n {
		b.queueMessage(strings.Repeat("x", fullChunk), options...)
	}
	b.Expect("the first window takes them", slices.Repeat([]string{"DATA"}, n)...)
}

func (b *bench) data(tsn uint32, stream uint16, mid uint32, flags, payload string) []byte {
	return b.Data(packet.Data{TSN: tsn, Stream: stream, MID: mid, PPID: 53}, flags, payload)
}

func (b *bench) expectEvents(why string, want ...string) {
	b.T.Helper()
	if !slices.Equal(b.events, want) {
		b.T.Fatalf("%s:\n got %q\nwant %q", why, b.events, want)
	}
	b.events = nil
}

func (b *bench) expectEnd(ending channel.Ending, remote bool) {
	b.T.Helper()
	if err := b.a.Err(); err == nil || err.Ending != ending || err.Remote != remote {
		b.T.Fatalf("ended with %v, want %v with Remote %t", err, ending, remote)
	}
}

func (b *bench) check(holds bool, format string, args ...any) {
	b.T.Helper()
	if !holds {
		b.T.Fatalf(format, args...)
	}
}
