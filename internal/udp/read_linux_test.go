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
