package datachannel

import (
	"runtime"
	"testing"
	"time"

	"github.com/datachannel/datachannel/channel"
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
	if underRace() {
		t.Skip("the race detector inflates stacks")
	}
	const count, limit = 100, 128 << 10
	eachTransport(t, func(t *testing.T, transport channel.Transport) {
		l := listenReally(t, "127.0.0.1:0", nil)
		before := memoryInUse()
		for range count {
			transfer(t, dialReally(t, l.Addr().String(), pinned(l, transport)), accept(t, l), 64<<10, nil)
		}
		each := (memoryInUse() - before) / (2 * count)
		if t.Logf("%d KiB for each end", each>>10); each > limit {
			t.Errorf("want at most %d KiB", limit>>10)
		}
	})
}
