package capped

import (
	"fmt"
	"os"
	"runtime/debug"
	"strings"
	"syscall"
	"testing"

	"github.com/datachannel/datachannel/internal/racebuild"
)

// mappable is how much more the process may map, used or not. It catches an
// allocation that is too large and never touched, which resident memory does not show.
const mappable = 1 << 30

// capMemory fails the test if this process's resident memory ever passes limit.
func capMemory(t *testing.T, limit int) {
	if limit > smallCap {
		preferHugePages(limit)
	}
	// The collector works harder near the cap, so that its timing decides nothing.
	debug.SetMemoryLimit(int64(limit) * 2 / 3)
	if racebuild.Enabled {
		limit *= 4 // for the detector's shadow memory, which it also maps far ahead of use
	} else {
		var data syscall.Rlimit
		err := syscall.Getrlimit(syscall.RLIMIT_DATA, &data)
		if data.Cur = min(data.Cur, uint64(memoryStatus(t, "VmData")+mappable)); err == nil {
			err = syscall.Setrlimit(syscall.RLIMIT_DATA, &data)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	t.Cleanup(func() {
		peak := memoryStatus(t, "VmHWM")
		if t.Logf("peak RSS %d MiB, cap %d MiB", peak/mib, limit/mib); peak > limit {
			t.Error("the server passed its memory cap")
		}
	})
}

// preferHugePages has the next size bytes of heap use huge pages, where the system
// gives them on request. In a virtual machine, page faults are otherwise a quarter of
// the trials' time. It can only add to resident memory.
func preferHugePages(size int) {
	if racebuild.Enabled {
		return // the detector would touch the shadow of it all
	}
	_ = syscall.Madvise(make([]byte, size), syscall.MADV_HUGEPAGE) // only speed depends on it
	debug.FreeOSMemory()
}

// memoryStatus returns a field of /proc/self/status in bytes.
func memoryStatus(t *testing.T, field string) int {
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		t.Fatal(err)
	}
	_, value, _ := strings.Cut(string(status), field+":")
	var n int
	if _, err := fmt.Sscan(value, &n); err != nil {
		t.Fatalf("%s: %v", field, err)
	}
	return n * kib
}
