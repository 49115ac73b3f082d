package assoc

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/sctp/internal/packet"
	"github.com/datachannel/datachannel/sctp/internal/script"
)

// offer sends the peer's INIT, and returns the INIT ACK and the COOKIE ECHO for it.
func (b *bench) offer() (packet.Init, []byte) {
	b.T.Helper()
	b.Write(script.Packet(0, b.Init.Append(nil, packet.TypeInit)))
	b.Expect("INIT is answered", "INIT-ACK")
	ack, err := packet.ParseInit(b.Last[0].Value)
	b.check(err == nil, "INIT ACK: %v", err)
	return ack, packet.Chunk{Type: packet.TypeCookieEcho, Value: ack.Cookie}.Append(nil)
}

func TestInitAnnouncesExtensionsAndNoAddress(t *testing.T) {
	b := newBench(t, script.Plain)
	b.Expect("every stream is offered", "INIT streams=65535/65535")
	params, err := packet.ParseParams(b.Last[0].Value[16:])
	var types []uint16
	for p := range params.All {
		types = append(types, p.Type)
	}
	b.check(err == nil && slices.Equal(types, []uint16{0x8008, 0x8001, 0xc000}), "parameters %#x, %v", types, err)
	b.check(b.Theirs.Features == script.Interleaved|packet.ZeroChecksum, "features %b", b.Theirs.Features)
}

func TestInitIsRepeatedQuicklyUntilTheTimeout(t *testing.T) {
	b := newBench(t, script.Plain)
	b.Take()
	for _, want := range []time.Duration{150 * ms, 300 * ms, 600 * ms, 1200 * ms, 1500 * ms, 1500 * ms} {
		took := b.waitForPacket()
		b.check(took == want, "repeated after %v, want %v", took, want)
		b.Expect("no answer has come", "INIT")
	}
	b.wait(30 * time.Second)
	b.expectEnd(channel.EndTimeout, false)
}

func TestCrossingInitsMakeOneAssociation(t *testing.T) {
	b := newBench(t, script.Plain)
	b.Take()
	ack, echo := b.offer()
	b.check(ack.Tag == b.Theirs.Tag && ack.TSN == b.Theirs.TSN, "INIT ACK differs from INIT")
	theirs := b.Init
	theirs.Cookie = []byte("cookie")
	b.Send(theirs.Append(nil, packet.TypeInitAck))
	b.Expect("both handshakes go on", "COOKIE-ECHO")
	b.Send(echo, b.data(101, 0, 0, "BEI", "bundled"))
	b.Expect("either cookie establishes", "COOKIE-ACK", "SACK 101")
	b.expectEvents("data may come with the cookie", "0: bundled")
	b.Send(script.Bare(packet.TypeCookieAck))
	b.Write(script.Packet(0, b.Init.Append(nil, packet.TypeInit)))
	b.wait(time.Second)
	b.Expect("latecomers change nothing")
	b.Send(echo)
	b.Expect("the COOKIE ACK may have been lost", "COOKIE-ACK")
}

func TestForgedCookieIsIgnored(t *testing.T) {
	b := newBench(t, script.Plain)
	b.Take()
	_, echo := b.offer()
	b.Write(script.Packet(b.Theirs.Tag+1, echo))
	echo[24] ^= 1
	b.Send(echo)
	b.Expect("neither the tag nor the signature may be wrong")
	b.check(!b.a.Established(), "established")
}

func TestUnusableInitIsRefused(t *testing.T) {
	b := newBench(t, script.Plain)
	b.Take()
	b.Init.InStreams = 0
	b.Write(script.Packet(0, b.Init.Append(nil, packet.TypeInit)))
	b.Expect("an INIT needs streams", "ABORT cause=7")
}

func TestPeerRestartEndsTheAssociation(t *testing.T) {
	b := connected(t, script.Plain)
	b.Init.Tag++
	ack, echo := b.offer()
	b.check(ack.Tag != b.Theirs.Tag && b.a.Err() == nil, "an INIT alone must change nothing")
	b.Write(script.Packet(ack.Tag, echo))
	b.Expect("the channels are gone", "ABORT")
	b.expectEnd(channel.EndFailure, true)
}

func TestStrangePacketsAreDropped(t *testing.T) {
	b := connected(t, script.Plain)
	data := b.data(101, 0, 0, "BEI", "x")
	corrupt := script.Packet(b.Theirs.Tag, data)
	corrupt[28] ^= 1
	otherPort := script.Packet(b.Theirs.Tag, data)
	otherPort[1]++
	packet.Seal(otherPort)
	reflected := packet.Chunk{Type: packet.TypeAbort, Flags: packet.FlagReflected}.Append(nil)
	for _, p := range [][]byte{
		nil, corrupt, otherPort, script.Packet(b.Theirs.Tag+1, data), script.Packet(b.Theirs.Tag, data[:10]),
		script.Packet(script.Tag, script.Bare(packet.TypeAbort)), script.Packet(b.Theirs.Tag, reflected),
	} {
		b.Write(p)
	}
	b.Expect("none is ours")
	b.check(b.a.Err() == nil && b.events == nil, "%v, %q", b.a.Err(), b.events)
	b.Write(script.Packet(script.Tag, reflected))
	b.expectEnd(channel.EndClosed, true)
}

func TestZeroChecksumNeedsBothEnds(t *testing.T) {
	for _, ours := range []bool{false, true} {
		for _, theirs := range []packet.Features{0, packet.ZeroChecksum} {
			b := connected(t, script.Plain|theirs, func(c *Config) { c.ZeroChecksum = ours })
			b.queueMessage("x")
			zero := bytes.Equal(b.Peer.Read()[0][8:12], make([]byte, 4))
			b.check(zero == (ours && theirs != 0), "ours %t, theirs %d: sent zero: %t", ours, theirs, zero)
			p := script.Packet(b.Theirs.Tag, b.data(101, 0, 0, "BE", "x"))
			clear(p[8:12])
			b.Write(p)
			b.check(len(b.events) == 1 == ours, "ours %t: received %q", ours, b.events)
		}
	}
}

func TestUnknownChunksFollowTheirActionBits(t *testing.T) {
	for kind, want := range map[packet.Type][]string{
		0x3f: nil, 0x7f: {"ERROR cause=6"}, 0xbf: {"SACK 101"}, 0xff: {"ERROR cause=6", "SACK 101"},
		packet.TypePad: {"SACK 101"},
	} {
		b := connected(t, script.Plain)
		b.Send(script.Bare(kind), b.data(101, 0, 0, "BEI", "x"))
		b.Expect("the top bits say whether to go on and to report", want...)
	}
}

func TestViolationsAbort(t *testing.T) {
	other := script.Peer{Init: script.NewInit(script.Interleaved)}
	for name, c := range map[string]struct {
		chunk []byte
		abort string
	}{
		"I-DATA unagreed":        {other.Data(packet.Data{TSN: 101}, "BE", "x"), "ABORT cause=13"},
		"I-FORWARD-TSN unagreed": {other.Forward(101), "ABORT cause=13"},
		"SACK of nothing sent":   {script.Sack(5, script.Window), "ABORT cause=13"},
		"short SACK":             {script.Bare(packet.TypeSack), "ABORT cause=13"},
		"empty DATA":             {new(script.Peer).Data(packet.Data{TSN: 101}, "BE", ""), "ABORT cause=9"},
	} {
		t.Run(name, func(t *testing.T) {
			b := connected(t, script.Plain)
			b.Send(c.chunk)
			b.Expect("the peer is told", c.abort)
			b.expectEnd(channel.EndViolation, false)
		})
	}
}
