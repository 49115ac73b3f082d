package assoc

import (
	"testing"
	"time"

	"github.com/datachannel/datachannel/sctp/internal/packet"
	"github.com/datachannel/datachannel/sctp/internal/script"
	"github.com/datachannel/datachannel/sctp/internal/tx"
)

func TestOurResetFollowsTheDataAndIsRepeated(t *testing.T) {
	b := connected(t, script.Plain)
	b.queueMessage("last")
	b.Expect("the data", "DATA 1")
	b.a.Reset(&b.stream)
	b.Expect("the reset waits")
	b.Send(script.Sack(1, script.Window))
	b.Expect("for the acknowledgement", "RE-CONFIG 1 reset [0] after=1")
	b.a.Reset(&tx.Stream{ID: 2})
	b.a.Reset(&tx.Stream{ID: 4})
	b.Send(script.Response(1, packet.InProgress), script.Response(7, packet.Performed))
	b.waitForPacket()
	b.Expect("one request at a time, until it is done", "RE-CONFIG 1 reset [0]")
	b.Send(script.Response(1, packet.Performed))
	b.Expect("the others go together", "RE-CONFIG 2 reset [2 4]")
	b.Send(script.Response(2, packet.Denied))
	b.expectEvents("each is reported", "0 reset: true", "2 reset: false", "4 reset: false")
}

func TestPeersResetIsDeferredForItsData(t *testing.T) {
	b := connected(t, script.Plain)
	b.Send(script.Reset(101, 101, 0))
	b.Expect("TSN 101 is missing", "RE-CONFIG 101 in-progress")
	b.Send(b.data(102, 0, 0, "BE", "next life"), script.Reset(101, 101, 0))
	b.Expect("it still is", "RE-CONFIG 101 in-progress", "SACK 100")
	b.expectEvents("nothing may pass the reset")
	b.Send(b.data(101, 0, 0, "BE", "last"))
	b.Expect("it has come", "RE-CONFIG 101 performed", "SACK 102")
	b.Send(script.Reset(101, 101, 0), script.Reset(102, 101, 0))
	b.Expect("a repeat, under either number, is only answered", "RE-CONFIG 101 performed", "RE-CONFIG 102 performed")
	b.expectEvents("sequence numbers start anew", "0: last", "[0] reset by the peer", "0: next life")
	b.Send(script.Reset(103, 101, 0))
	b.expectEvents("the peer knows the result, so this is no repeat", "[0] reset by the peer")
}

func TestSkipDoesNotOutliveAReset(t *testing.T) {
	b := connected(t, script.Plain)
	b.Send(script.Reset(101, 101, 0), b.Forward(101, packet.Skip{Stream: 0, MID: 0}))
	b.Send(b.data(103, 0, 1, "BE", "second"), b.data(102, 0, 0, "BE", "first"))
	b.expectEvents("the new life starts at zero", "[0] reset by the peer", "0: first", "0: second")
}

func TestPeersRequestsMayBeReordered(t *testing.T) {
	b := connected(t, script.Plain)
	b.Send(script.Reset(102, 100, 3), script.Reset(101, 100, 1), script.Reset(102, 100, 3), script.Reset(1<<30, 100, 5))
	b.Expect("each is answered",
		"RE-CONFIG 102 performed", "RE-CONFIG 101 performed", "RE-CONFIG 102 performed", "RE-CONFIG 1073741824 bad-sequence")
	b.expectEvents("and performed once", "[3] reset by the peer", "[1] reset by the peer")
}

func TestOtherRequests(t *testing.T) {
	b := connected(t, script.Plain)
	b.Send(packet.Reconfiguration{Type: packet.ParamAddOutgoing, Sequence: 101}.Chunk().Append(nil))
	b.Expect("there are no more streams to add", "RE-CONFIG 101 denied")
	b.Send(script.Reset(102, 100), script.Reset(103, 100))
	b.Expect("resets of all streams are spaced", "RE-CONFIG 102 performed", "RE-CONFIG 103 busy")
	b.wait(time.Second)
	b.Send(script.Reset(103, 100))
	b.Expect("by a second", "RE-CONFIG 103 performed")
}

// A peer that has missed our SACKs still names the stream's last life in its
// FORWARD-TSN.
func TestStaleSkipSparesTheNextLife(t *testing.T) {
	for _, features := range []packet.Features{script.Plain, script.Interleaved} {
		b := connected(t, features)
		b.Send(b.Forward(101, packet.Skip{Stream: 0, MID: 1}), script.Reset(101, 101, 0))
		b.Send(b.data(103, 0, 0, "B", "fir"))
		b.Send(b.Forward(102, packet.Skip{Stream: 0, MID: 1}, packet.Skip{Stream: 1}))
		b.Send(b.data(106, 0, 2, "BE", "third"), b.data(105, 0, 1, "BE", "second"))
		b.Send(b.Data(packet.Data{TSN: 104, FSN: 1}, "E", "st"))
		b.expectEvents("all arrive, in order", "[0] reset by the peer", "0: first", "0: second", "0: third")
	}
}
