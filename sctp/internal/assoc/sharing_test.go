package assoc

import (
	"slices"
	"testing"
	"time"

	"github.com/datachannel/datachannel/internal/racebuild"
	"github.com/datachannel/datachannel/sctp/internal/rx"
	"github.com/datachannel/datachannel/sctp/internal/tx"
)

// The shared path: 20 Mbit/s and 50 ms, with a drop-tail queue of one round trip.
const (
	sharedRTT      = 50 * ms
	sharedByteTime = 400 * time.Nanosecond
	sharedOverhead = 20 + 8 + 37 // IP, UDP and DTLS
)

// bulk is an end that counts what it receives, and may send one endless message.
type bulk struct {
	upper
	a        *Association
	peer     *bulk
	start    time.Duration
	due      time.Duration
	sends    bool
	stream   tx.Stream
	received int
}

func (b *bulk) Next(p *tx.Piece, _ *tx.Stream) bool {
	*p = tx.Piece{Stream: &b.stream, Len: 1 << 20, Deadline: never, Retransmits: tx.Unlimited}
	return b.sends
}

func (*bulk) Read([]byte) bool                        { return false }
func (b *bulk) Begin(uint16, uint32, bool) rx.Message { return b }
func (b *bulk) Write(p []byte)                        { b.received += len(p) }
func (*bulk) Finish()                                 {}
func (*bulk) Abandon()                                {}

type travelling struct {
	packet []byte
	to     *bulk
	at     time.Duration
}

// lane is one direction of the path.
type lane struct {
	packets   []travelling
	busyUntil time.Duration
}

func (l *lane) send(p []byte, to *bulk, now time.Duration) {
	if sent := max(l.busyUntil, now) + time.Duration(len(p)+sharedOverhead)*sharedByteTime; sent-now <= sharedRTT {
		l.busyUntil, l.packets = sent, append(l.packets, travelling{slices.Clone(p), to, sent + sharedRTT/2})
	}
}

// sharedPath carries flows without goroutines, so a seed always gives the same run.
type sharedPath struct {
	ends  []*bulk // senders and receivers in turn
	lanes [2]lane
	now   time.Duration
}

// addFlow starts a BBR flow and returns its receiver.
func (s *sharedPath) addFlow(seed byte) *bulk {
	from, to := &bulk{sends: true}, new(bulk)
	from.peer, to.peer = to, from
	for _, b := range []*bulk{from, to} {
		b.room, b.start, b.due = 16<<20, s.now, s.now
		b.a = New(Config{
			BBR: true, ZeroChecksum: true, IdleTimeout: time.Minute, Seed: [32]byte{seed, byte(len(s.ends))},
			Path: Path{Overhead: sharedOverhead, BaseMTU: 1500, MaxMTU: 1500},
		}, b)
		s.ends = append(s.ends, b)
	}
	return to
}

func (s *sharedPath) run(d time.Duration) {
	buf := make([]byte, 0, 1500)
	for end := s.now + d; s.now < end; {
		next := end
		for i := range s.lanes {
			for l := &s.lanes[i]; len(l.packets) > 0 && l.packets[0].at <= s.now; l.packets = l.packets[1:] {
				b := l.packets[0].to
				b.a.Receive(l.packets[0].packet, s.now-b.start)
				b.due = s.now
			}
		}
		for i, b := range s.ends {
			if b.due <= s.now {
				for p := b.a.Poll(buf, s.now-b.start); p != nil; p = b.a.Poll(buf, s.now-b.start) {
					s.lanes[i%2].send(p, b.peer, s.now)
				}
				b.due = b.start + b.a.Deadline()
			}
			next = min(next, b.due)
		}
		for _, l := range s.lanes {
			if len(l.packets) > 0 {
				next = min(next, l.packets[0].at)
			}
		}
		s.now = next
	}
}

// The second flow finds the queue taken, and gains on the first probe by probe.
func TestTwoBBRFlowsShareThePath(t *testing.T) {
	if testing.Short() || racebuild.Enabled {
		t.Skip("a long measurement")
	}
	const period, factor = 10 * time.Second, 1.5
	spread := func(a, b int) float64 { return float64(max(a, b)) / float64(min(a, b)) }
	var early []float64
	for seed := range byte(6) {
		var s sharedPath
		first, lag := s.addFlow(seed), []time.Duration{0, time.Second, 3700 * ms}[seed%3]
		s.run(lag)
		second := s.addFlow(seed)
		var ratios []float64
		var settled [2]int
		for i := range 5 {
			first.received, second.received = 0, 0
			s.run(period)
			if ratios = append(ratios, spread(first.received, second.received)); i >= 2 {
				settled[0], settled[1] = settled[0]+first.received, settled[1]+second.received
			}
		}
		early = append(early, ratios[1])
		total := float64(settled[0]+settled[1]) * 8 / 1e6 / (3 * period).Seconds()
		t.Logf("seed %d, %v apart: %.2f, and %.1f Mbit/s together", seed, lag, ratios, total)
		if spread(settled[0], settled[1]) > factor || total < 17 {
			t.Errorf("seed %d: %v bytes from 20 s on, want the link filled and shares within %v times", seed, settled, factor)
		}
	}
	if slices.Sort(early); early[len(early)/2] > factor {
		t.Errorf("ratios from 10 to 20 s are %.2f, want most within %v", early, factor)
	}
}
