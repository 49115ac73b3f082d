package assoc

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/sctp/internal/packet"
	"github.com/datachannel/datachannel/sctp/internal/script"
)

func TestShutdownWaitsForData(t *testing.T) {
	b := connected(t, script.Plain)
	b.queueMessage("last")
	b.a.Shutdown()
	b.Expect("data goes first", "DATA 1")
	b.Send(script.Sack(1, script.Window))
	b.Expect("all is acknowledged", "SHUTDOWN 100")
	for i := range uint32(2 * maxShutdownTries) {
		b.Send(b.data(101+i, 0, i, "BE", "late"))
		shutdown := fmt.Sprint("SHUTDOWN ", 101+i)
		b.Expect("the peer may still send, for as long as it needs", shutdown, fmt.Sprint("SACK ", 101+i))
		b.waitForPacket()
		b.Expect("SHUTDOWN is repeated", shutdown)
	}
	b.Send(script.Bare(packet.TypeShutdownAck))
	b.Expect("the last word", "SHUTDOWN-COMPLETE")
	b.expectEnd(channel.EndShutdown, false)
}

func TestPeerShutdownWaitsForData(t *testing.T) {
	b := connected(t, script.Plain)
	b.queueMessage("last")
	b.Send(packet.Shutdown(0).Append(nil))
	b.Expect("what is queued still goes", "DATA 1")
	b.expectEvents("the handler is told", "shutdown")
	b.Send(packet.Shutdown(1).Append(nil))
	b.Expect("all is acknowledged", "SHUTDOWN-ACK")
	b.Send(script.Bare(packet.TypeShutdownComplete))
	b.expectEnd(channel.EndShutdown, true)
}

func TestUnansweredShutdownEndsWithAbort(t *testing.T) {
	b := connected(t, script.Plain)
	b.a.Shutdown()
	b.wait(5 * time.Second)
	b.Expect("some browsers never answer", append(slices.Repeat([]string{"SHUTDOWN"}, maxShutdownTries), "ABORT")...)
	b.expectEnd(channel.EndShutdown, false)
}

func TestAbortAcknowledgesFirst(t *testing.T) {
	b := connected(t, script.Plain)
	b.Send(b.data(101, 0, 0, "BE", "x"))
	b.a.Abort(&channel.ConnError{Ending: channel.EndClosed})
	b.Expect("the peer learns what arrived", "SACK 101", "ABORT cause=12")
}

func TestAbortCausesBecomeEndings(t *testing.T) {
	for cause, want := range map[uint16]channel.Ending{
		packet.CauseUserAbort: channel.EndClosed, packet.CauseViolation: channel.EndViolation,
		packet.CauseOutOfResource: channel.EndOverload, packet.CauseNoUserData: channel.EndFailure,
	} {
		b := connected(t, script.Plain)
		b.Send(packet.With(packet.TypeAbort, cause, []byte("why")).Append(nil))
		b.Expect("ABORT is not answered")
		b.expectEnd(want, true)
	}
}

// echo answers the heartbeat that was last taken.
func (b *bench) echo() {
	b.Send(packet.Chunk{Type: packet.TypeHeartbeatAck, Value: b.Last[0].Value}.Append(nil))
}

func TestHeartbeatsSuperviseThePeer(t *testing.T) {
	b := connected(t, script.Plain)
	for range 10 {
		took := b.waitForPacket()
		b.check(took == 10*time.Second, "heartbeat after %v", took)
		b.Expect("the peer is quiet", "HEARTBEAT")
		b.echo()
	}
	b.Send(script.Bare(packet.TypeHeartbeat), script.Bare(packet.TypeHeartbeat))
	b.Expect("a packet gets one answer, even without information", "HEARTBEAT-ACK")
	b.wait(30*time.Second - ms)
	b.check(b.a.Err() == nil, "ended early")
	b.wait(ms)
	b.expectEnd(channel.EndTimeout, false)
}
