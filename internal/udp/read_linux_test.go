package udp

import (
	"log/slog"
	"net"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
)

// loopbackPair returns two sockets whose reads give up rather than hang.
func loopbackPair(t *testing.T) (from, to *Socket) {
	t.Helper()
	open := func() *Socket {
		pc, err := net.ListenPacket("udp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = pc.Close() })
		s := NewSocket(pc, slog.New(slog.DiscardHandler))
		_ = pc.SetReadDeadline(time.Now().Add(3 * time.Second))
		return s
	}
	return open(), open()
}

type deafHandler struct{}

func (deafHandler) HandlePacket(*Packet) {}
func (deafHandler) HandleError(error)    {}

func TestEmptyDatagramDoesNotHoldBackABatch(t *testing.T) {
	from, to := loopbackPair(t)
	for _, packet := range []string{"QUIC", ""} {
		if _, err := from.pc.WriteTo([]byte(packet), to.LocalAddr()); err != nil {
			t.Fatal(err)
		}
	}
	messages := []ipv4.Message{{Buffers: [][]byte{make([]byte, 16)}}, {Buffers: [][]byte{make([]byte, 16)}}}
	if n, err := to.ForQUIC(deafHandler{}).(*quicUDPConn).ReadBatch(messages, 0); n != 1 || err != nil {
		t.Errorf("got %d packets, %v; want one at once", n, err)
	}
}

func TestAppendingToAPacketSparesTheNext(t *testing.T) {
	from, to := loopbackPair(t)
	link := NewLink(from.Path(RouteTo(to.LocalAddr())))
	packets := []string{"first", "other"} // of one size, so that GRO keeps them in one buffer
	link.Cork()
	for _, packet := range packets {
		link.Write([]byte(packet))
	}
	link.Uncork()
	for _, want := range packets {
		p, err := to.Read()
		if err != nil {
			t.Fatal(err)
		}
		if got := string(append(p.Data, '!')); got != want+"!" {
			t.Errorf("got %q, want %q", got, want+"!")
		}
	}
}
