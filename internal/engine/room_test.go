package engine

import (
	"testing"

	"github.com/datachannel/datachannel/channel"
)

type idleTransport struct{ Transport }

func (idleTransport) RoomFreed() {}

type countingSource struct{ resumed int }

func (s *countingSource) Resume() { s.resumed++ }

func TestRoomThatWasReservedAndNotUsedIsPassedOn(t *testing.T) {
	limits, err := ResolveLimits(channel.Limits{})
	if err != nil {
		t.Fatal(err)
	}
	ch := NewConn(idleTransport{}, limits, Peer{}).NewChannel(0, nil)
	const messages = 600
	var source countingSource
	var admitted []*Incoming
	for range messages {
		if in := ch.Begin(channel.Binary, &source); in.Admit(64 << 10) {
			admitted = append(admitted, in)
		}
	}
	for _, in := range admitted {
		in.Write([]byte{0})
	}
	if refused := messages - len(admitted); refused == 0 || source.resumed != refused {
		t.Errorf("%d of the %d refused messages were resumed", source.resumed, refused)
	}
}
