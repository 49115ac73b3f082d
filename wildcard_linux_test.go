package datachannel

import (
	"net"
	"testing"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netns"
)

// The packets count as arriving on the interface of the listener's address, but only
// loopback leads back. ICE makes such a pair for a URL on this machine.
func TestRepliesMayLeaveByAnotherInterface(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	eachTransport(t, func(t *testing.T, transport channel.Transport) {
		l := listenReally(t, ":0", nil)
		pc := must(net.ListenPacket("udp", "127.0.0.1:0"))
		t.Cleanup(func() { _ = pc.Close() })
		to := &net.UDPAddr{IP: net.ParseIP(netns.Addr), Port: l.Addr().(*net.UDPAddr).Port}
		client, err := DialPacket(testContext(t), pc, to, pinned(l, transport))
		if err != nil {
			t.Fatal(err)
		}
		converse(t, closeLater(t, client), accept(t, l))
	})
}
