package datachannel

import (
	"runtime"
	"testing"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/racebuild"
)

func memoryInUse() int {
	time.Sleep(50 * time.Millisecond) // lets the last acknowledgements pass
	for range 3 {                     // empties the pools, and shrinks the stacks
		runtime.GC()
	}
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc + m.StackInuse)
}

func TestIdleConnectionIsSmall(t *testing.T) {
	if racebuild.Enabled {
		t.Skip("the race detector inflates stacks")
	}
	const count = 100
	measure := func(t *testing.T, limit int, connect func() (a, b channel.Conn)) {
		before := memoryInUse()
		for range count {
			a, b := connect()
			transfer(t, a, b, 64<<10, nil)
		}
		each := (memoryInUse() - before) / (2 * count)
		if t.Logf("%d KiB for each end", each>>10); each > limit {
			t.Errorf("want at most %d KiB", limit>>10)
		}
	}
	t.Run("direct", func(t *testing.T) {
		eachTransport(t, func(t *testing.T, transport channel.Transport) {
			l := listenReally(t, "127.0.0.1:0", nil)
			measure(t, 128<<10, func() (a, b channel.Conn) {
				return dialReally(t, l.Addr().String(), pinned(l, transport)), accept(t, l)
			})
		})
	})
	t.Run("peers", func(t *testing.T) {
		eachTransport(t, func(t *testing.T, transport channel.Transport) {
			cfg := &Config{Transports: only(transport), ICE: loopbackICE}
			// A Peer adds an ICE agent, which takes QDC just past the target of 128 KiB.
			measure(t, 160<<10, func() (a, b channel.Conn) {
				offerer, answerer := newTestPeer(t, cfg), newTestPeer(t, cfg)
				signal(t, offerer, answerer)
				return offerer.mustConnect(t), answerer.mustConnect(t)
			})
		})
	})
}
