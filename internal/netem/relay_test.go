package netem_test

import (
	"net"
	"testing"
	"time"

	"github.com/datachannel/datachannel/internal/netem"
)

func loopback(t *testing.T) net.PacketConn {
	pc := must(net.ListenPacket("udp", "127.0.0.1:0"))
	t.Cleanup(func() { pc.Close() })
	_ = pc.SetDeadline(time.Now().Add(time.Minute))
	return pc
}

func TestRelayAppliesTheLinkBothWays(t *testing.T) {
	client, target := loopback(t), loopback(t)
	link := netem.Link{Delay: ms, Drop: func(p []byte) bool { return string(p) == "dropped" }}
	relay := must(netem.NewRelay(1, link, target.LocalAddr().String()))
	defer relay.Close()

	cross := func(from, to net.PacketConn, via net.Addr) net.Addr {
		must(from.WriteTo([]byte("dropped"), via))
		must(from.WriteTo([]byte("passed"), via))
		buf := make([]byte, 100)
		n, source, err := to.ReadFrom(buf)
		if err != nil || string(buf[:n]) != "passed" {
			t.Fatalf("got %q, %v", buf[:n], err)
		}
		return source
	}
	back := cross(client, target, relay.Addr())
	if source := cross(target, client, back); source.String() != relay.Addr().String() {
		t.Errorf("the reply came from %v, want %v", source, relay.Addr())
	}
	if s := relay.Path().Stats(); s.Up.Chosen != 1 || s.Down.Chosen != 1 {
		t.Errorf("counters: %+v", s)
	}
}

func TestRelayRefusesABadTarget(t *testing.T) {
	if relay, err := netem.NewRelay(1, netem.Link{}, "127.0.0.1"); err == nil {
		relay.Close()
		t.Error("a target without a port was accepted")
	}
}
