package assoc

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/datachannel/datachannel/sctp/internal/packet"
	"github.com/datachannel/datachannel/sctp/internal/script"
	"github.com/datachannel/datachannel/sctp/internal/tx"
)

func retransmits(n uint32) func(*tx.Piece) { return func(p *tx.Piece) { p.Retransmits = n } }

func until(at time.Duration) func(*tx.Piece) { return func(p *tx.Piece) { p.Deadline = at } }

func TestBundlingAndFragmentation(t *testing.T) {
	b := connected(t, script.Plain)
	b.queueMessage("a")
	b.queueMessage("b", func(p *tx.Piece) { p.Unordered = true })
	b.queueMessage(strings.Repeat("c", 2500))
	b.Expect("unordered messages take no sequence number",
		"DATA 1 [BE] stream=0 mid=0", "DATA 2 [BEU]", "DATA 3 [B] stream=0 mid=1", "DATA 4 []", "DATA 5 [E]")
	b.check(slices.Equal(b.Sizes[:2], []int{1140, 1140}), "packets of %v bytes, want full ones", b.Sizes)
	b.queueMessage("d")
	b.Expect("a small message does not wait for a SACK", "DATA 6")
}

func TestInterleavingIsUsedIfBothHaveIt(t *testing.T) {
	for ours, want := range map[bool]string{true: "I-DATA 1", false: "DATA 1"} {
		b := connected(t, script.Interleaved, func(c *Config) { c.Interleave = ours })
		b.queueMessage("x")
		b.Expect("the peer has I-DATA", want)
	}
}

func TestCongestionWindowLimitsTheFlight(t *testing.T) {
	b := connected(t, script.Plain)
	b.queueMessage(strings.Repeat("x", 100*fullChunk))
	b.wait(rtt)
	b.Expect("the first window", slices.Repeat([]string{"DATA"}, 10)...)
	b.Send(script.Sack(10, script.Window))
	burst := len(b.Take())
	b.wait(rtt)
	total := burst + len(b.Take())
	b.check(total == 20 && burst <= 11, "slow start sent %d packets, %d of them at once", total, burst)
}

func TestLossIsFoundByTime(t *testing.T) {
	b := connected(t, script.Plain)
	b.sendPackets(10)
	b.wait(rtt)
	b.Send(script.Sack(1, script.Window, 3, 10))
	took := b.waitForPacket()
	b.check(took == rtt/4, "retransmitted after %v, want the reordering window", took)
	b.Expect("only the missing chunk", "DATA 2")
	reduced := b.a.Stats().CongestionWindow
	b.check(reduced < 10*fullChunk, "the window is still %d", reduced)

	b.wait(rtt)
	b.Send((&packet.Sack{Cumulative: 10, Window: script.Window, Duplicates: []uint32{2}}).Append(nil))
	b.check(b.a.Stats().CongestionWindow > 10*fullChunk, "a duplicate did not undo the reduction")
	b.sendPackets(2)
	b.wait(rtt)
	b.Send(script.Sack(10, script.Window, 12, 12))
	took = b.waitForPacket()
	b.check(took == rtt/2, "retransmitted after %v, want a wider reordering window", took)
}

func TestReorderingIsNoLoss(t *testing.T) {
	b := connected(t, script.Plain)
	b.sendPackets(10)
	b.wait(rtt)
	b.Send(script.Sack(0, script.Window, 2, 10))
	b.wait(rtt / 8)
	b.Send(script.Sack(10, script.Window))
	b.wait(time.Second)
	b.Expect("the first packet was only late")
}

func TestTailLossIsProbedThenTimesOut(t *testing.T) {
	b := connected(t, script.Plain)
	b.sendPackets(3)
	took := b.waitForPacket()
	b.check(took <= 3*rtt, "probed after %v", took)
	b.Expect("the newest chunk is the probe", "DATA 3")
	b.waitForPacket()
	b.Expect("twice", "DATA 3")
	for range 8 {
		took = b.waitForPacket()
		b.check(took >= 250*ms && took <= 1500*ms, "timed out after %v", took)
		b.Expect("then one packet at a time, from the oldest", "HEARTBEAT", "DATA 1")
	}
	b.check(took == 1500*ms, "backed off to %v", took)
	b.Send(script.Sack(1, script.Window))
	b.wait(rtt)
	b.Expect("flow resumes", "DATA 2")
}

func TestRenegedDataIsSentAgain(t *testing.T) {
	b := connected(t, script.Plain)
	b.sendPackets(2)
	b.Send(script.Sack(0, script.Window, 2, 2))
	b.Send(script.Sack(1, script.Window))
	b.waitForPacket()
	b.Expect("the peer dropped what it had acknowledged", "HEARTBEAT", "DATA 2")
}

func TestClosedWindowIsProbedForEver(t *testing.T) {
	b := connected(t, script.Plain)
	b.Send(script.Sack(0, 0))
	b.queueMessage("x")
	b.queueMessage("y")
	b.Expect("the window is closed")
	window := b.a.Stats().CongestionWindow
	for b.now < 2*time.Minute {
		b.waitForPacket()
		b.Expect("one chunk probes it", "DATA 1")
		b.Send(script.Sack(0, 0))
	}
	b.Send(script.Sack(0, script.Window))
	b.Expect("its opening is used at once", "DATA 1", "DATA 2")
	b.check(b.a.Stats().CongestionWindow >= window, "probes were taken for congestion")
}

func TestLimitedRetransmissions(t *testing.T) {
	b := connected(t, script.Plain)
	b.queueMessage("x", retransmits(1))
	b.Expect("the transmission", "DATA 1")
	b.waitForPacket()
	b.Expect("the one retransmission", "HEARTBEAT", "DATA 1")
	b.waitForPacket()
	b.Expect("no second", "HEARTBEAT", "FORWARD-TSN 1 [{0 false 0}]")
	b.waitForPacket()
	b.Expect("the news is repeated", "FORWARD-TSN 1")
	b.Send(script.Sack(1, script.Window))
	b.wait(5 * time.Second)
	b.Expect("until it is acknowledged")
	b.expectEvents("the source is told once", "0 gave up")
}

func TestSeveralGapsAreForwardedAtOnce(t *testing.T) {
	b := connected(t, script.Plain)
	b.sendPackets(4, retransmits(0))
	b.sendPackets(1)
	b.sendPackets(2, retransmits(0))
	b.wait(rtt)
	b.Send(script.Sack(0, script.Window, 2, 2, 4, 5, 7, 7))
	b.waitForPacket()
	b.Expect("but never across a reliable chunk", "FORWARD-TSN 1 [{0 false 0}]", "FORWARD-TSN 3 [{0 false 2}]")
	b.Send(script.Sack(5, script.Window, 7, 7))
	b.Expect("which the peer now has for good", "FORWARD-TSN 6 [{0 false 5}]")
}

func TestLateMessageIsAbandonedOnlyWhenLost(t *testing.T) {
	b := connected(t, script.Plain)
	b.queueMessage(strings.Repeat("x", 100*fullChunk), until(b.now))
	b.wait(rtt)
	b.Take()
	b.Send(script.Sack(10, script.Window))
	b.wait(rtt)
	b.Expect("a clean path loses nothing", slices.Repeat([]string{"DATA"}, 20)...)
	b.queueMessage("next")
	b.Send(script.Sack(10, script.Window, 12, 30))
	b.wait(rtt)
	b.check(slices.Equal(b.events, []string{"0 gave up"}), "events %q", b.events)
}

func TestAbortedMessageGetsATSNForItsRest(t *testing.T) {
	b := connected(t, script.Interleaved)
	b.queueMessage(strings.Repeat("x", 100*fullChunk))
	b.wait(rtt)
	b.Take()
	b.queue[0].data = ""
	b.queueMessage("next")
	b.Send(script.Sack(10, script.Window))
	b.Expect("the peer has all that was sent", "I-DATA 12 [BE] stream=0 mid=1", "I-FORWARD-TSN 11 [{0 false 0}]")
}

func TestNewPathStartsOver(t *testing.T) {
	probing := func(c *Config) { c.Path.Probe = true }
	b := connected(t, script.Plain, probing)
	b.Expect("the largest size is tried first", "HEARTBEAT", "PAD")
	b.echo()
	b.queueMessage(strings.Repeat("x", 8*fullChunk))
	last := uint32(len(b.Take()))
	b.check(b.Sizes[0] == 1440, "packets of %v bytes", b.Sizes)
	b.Send(script.Sack(last, script.Window))
	b.a.SetPath(b.a.cfg.Path, b.now)
	stats := b.a.Stats()
	b.check(stats.PacketSize == 1200 && stats.CongestionWindow == 10*(1140-packet.HeaderLen), "%+v", stats)
	b.Expect("the path is tested again", "HEARTBEAT", "PAD")
}

func TestMTUSearch(t *testing.T) {
	for _, dropsPad := range []bool{false, true} {
		for _, mtu := range []int{1200, 1280, 1420, 1500} {
			b := connected(t, script.Plain, func(c *Config) { c.Path.Probe = true })
			for b.now < 20*time.Second {
				b.waitForPacket()
				for _, p := range b.Peer.Read() {
					c, rest := packet.Chunks(p[packet.HeaderLen:]).Next()
					if b.Last = []packet.Chunk{c}; len(p)+60 <= mtu && (len(rest) == 0 || !dropsPad) {
						b.now++
						b.echo()
					}
				}
			}
			size := b.a.Stats().PacketSize
			b.check(size <= mtu && size >= mtu-mtuStep, "found %d on a path of %d; PAD dropped: %t", size, mtu, dropsPad)
		}
	}
}

func TestTransferAllocatesNothing(t *testing.T) {
	b := connected(t, script.Interleaved)
	endless := strings.Repeat("x", 4<<20)
	b.queueMessage(endless)
	buf, ack := make([]byte, 0, 1500), script.Packet(b.Theirs.Tag, script.Sack(0, script.Window))
	sack := packet.Sack{Window: script.Window}
	allocs := testing.AllocsPerRun(2000, func() {
		if b.now += ms; b.a.Poll(buf, b.now) != nil {
			sack.Cumulative++
		}
		if sack.Cumulative%4 == 0 {
			packet.Seal(sack.Append(ack[:packet.HeaderLen]))
			b.a.Receive(ack, b.now)
		}
	})
	b.check(allocs == 0 && sack.Cumulative > 1000, "%v allocations for each of %d packets", allocs, sack.Cumulative)
}

func TestSacksInOnePacketAreBounded(t *testing.T) {
	b := connected(t, script.Plain)
	b.sendPackets(10)
	var sacks [][]byte
	for tsn := range uint32(10) {
		sacks = append(sacks, script.Sack(tsn+1, script.Window))
	}
	b.Send(sacks...)
	b.check(b.a.tx.Cumulative() < 10, "every SACK was processed")
	b.Send(sacks[9])
	b.check(b.a.tx.Cumulative() == 10, "the next packet's was not")
}
