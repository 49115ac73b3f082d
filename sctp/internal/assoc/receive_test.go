package assoc

import (
	"testing"

	"github.com/datachannel/datachannel/sctp/internal/packet"
	"github.com/datachannel/datachannel/sctp/internal/script"
)

func TestAcknowledgements(t *testing.T) {
	b := connected(t, script.Plain)
	b.Send(b.data(101, 0, 0, "BE", "a"))
	took := b.waitForPacket()
	b.check(took == 25*ms, "a lone packet waited %v", took)
	b.Expect("the delay is over", "SACK 101 []")
	b.Send(b.data(102, 0, 1, "BE", "b"))
	b.Expect("one packet can wait")
	b.Send(b.data(103, 0, 2, "BE", "c"))
	b.Expect("two cannot", "SACK 103 []")
	b.Send(b.data(105, 0, 4, "BE", "e"), b.data(106, 0, 5, "BE", "f"), b.data(108, 0, 7, "BE", "h"))
	b.Expect("a gap is reported at once", "SACK 103 [105-106 108-108]")
	b.Send(b.data(105, 0, 4, "BE", "e"), b.data(101, 0, 0, "BE", "a"))
	b.Expect("and so are duplicates", "SACK 103 [105-106 108-108] duplicates=[105 101]")
	b.Send(b.data(104, 0, 3, "BE", "d"))
	b.Expect("and a gap's filling", "SACK 106 [108-108] duplicates=[]")
	b.expectEvents("in order and once", "0: a", "0: b", "0: c", "0: d", "0: e", "0: f")
}

func TestPendingSackRidesWithData(t *testing.T) {
	b := connected(t, script.Plain)
	b.Send(b.data(101, 0, 0, "BE", "question"))
	b.queueMessage("answer")
	b.Expect("nothing waits for more to send", "SACK 101", "DATA 1 [BE]")
	b.check(len(b.Sizes) == 1, "%d packets", len(b.Sizes))
}

func TestAGapHoldsUpOnlyItsOwnStream(t *testing.T) {
	b := connected(t, script.Plain)
	b.Send(b.data(102, 0, 1, "BE", "second"), b.data(104, 1, 0, "E", "her"), b.data(103, 1, 0, "B", "ot"))
	b.Send(b.data(106, 0, 0, "EU", "dered"), b.data(105, 0, 0, "BU", "unor"))
	b.expectEvents("TSN 101 is missing", "1: other", "0: unordered")
	b.Send(b.data(101, 0, 0, "BE", "first"))
	b.expectEvents("it has come", "0: first", "0: second")
}

func TestForwardTSNSkipsAndFrees(t *testing.T) {
	for _, features := range []packet.Features{script.Plain, script.Interleaved} {
		b := connected(t, features)
		b.Send(b.data(101, 0, 0, "B", "half"), b.data(103, 0, 1, "BE", "next"), b.data(104, 1, 0, "BU", "loose"))
		b.Send(b.Forward(102, packet.Skip{Stream: 0, MID: 0}))
		b.Expect("the cumulative TSN runs on", "SACK 104 []")
		b.expectEvents("the stream goes on", "0 abandoned half", "0: next")
		var skips []packet.Skip
		if features.Has(packet.IData) {
			skips = append(skips, packet.Skip{Stream: 1, Unordered: true})
		}
		b.Send(b.Forward(105, skips...))
		b.Expect("nothing is held", "SACK 105 [] duplicates=[] window=1048576")
		b.expectEvents("the unordered one is freed too", "1 abandoned loose")
		b.Send(b.Forward(102, packet.Skip{Stream: 0, MID: 9}))
		b.Expect("a stale one is only acknowledged", "SACK 105")
	}
}

func TestWindowIsHonouredAndReopened(t *testing.T) {
	b := connected(t, script.Plain)
	b.room = 0
	b.Send(b.data(102, 0, 1, "BE", "promised"))
	b.Expect("what was advertised is accepted", "SACK 100 [102-102] duplicates=[] window=0")
	full := string(make([]byte, 1024))
	for i := range uint32(1024) {
		b.Send(b.data(103+i, 0, 2+i, "BE", full))
	}
	b.Send(b.data(1127, 0, 1026, "BE", "too much"))
	b.Expect("nothing more is", "SACK 100 [102-1126]")
	b.Send(b.data(101, 0, 0, "BE", "filler"))
	b.Expect("but for what fills a gap", "SACK 1126 [] duplicates=[] window=0")
	b.room = 100
	b.check(!b.a.RoomFreed(), "a silly window is announced")
	b.room = 1 << 20
	b.check(b.a.RoomFreed(), "the window's opening is not announced")
	b.Expect("the peer need not probe", "SACK 1126 [] duplicates=[] window=1048576")
}

func TestStreamBeyondTheCountIsDiscarded(t *testing.T) {
	b := newBench(t, script.Plain)
	b.Init.OutStreams = 4
	b.Handshake()
	b.Send(b.data(101, 4, 0, "BEI", "x"))
	b.Expect("it is reported and acknowledged", "ERROR cause=1", "SACK 101")
	b.expectEvents("and not delivered")
}

func TestSequenceGapWithoutAbandonmentIsReported(t *testing.T) {
	b := connected(t, script.Plain)
	b.Send(b.data(101, 0, 1, "BE", "skips 0"), b.data(102, 1, 0, "E", "has no start"))
	b.expectEvents("neither is delivered", "0 misordered", "1 misordered")
}
