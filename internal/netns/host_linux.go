package netns

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"
)

// Host is a network namespace, held by a thread that is in it.
type Host struct {
	t      testing.TB
	thread int
	calls  chan func()
}

// Here returns the namespace that Enter made.
func Here(t testing.TB) *Host { return newHost(t, 0) }

// NewHost returns a new namespace that has only loopback.
func NewHost(t testing.TB) *Host {
	h := newHost(t, syscall.CLONE_NEWNET)
	h.IP("link set lo up")
	return h
}

func newHost(t testing.TB, unshare int) *Host {
	t.Helper()
	if os.Getenv(marker) == "" {
		t.Fatal("netns.Enter must come first: this would change the real network")
	}
	h, ready := &Host{t: t, calls: make(chan func())}, make(chan error)
	go func() {
		runtime.LockOSThread() // and never unlocked, so that the thread ends with this goroutine
		h.thread = syscall.Gettid()
		ready <- syscall.Unshare(unshare)
		for call := range h.calls {
			call()
		}
	}()
	t.Cleanup(func() { close(h.calls) })
	if err := <-ready; err != nil {
		t.Fatal(err)
	}
	return h
}

// Do calls f inside the host. The sockets that f opens and the programs that it
// starts stay there, but its goroutines are outside.
func (h *Host) Do(f func()) {
	done := make(chan struct{})
	h.calls <- func() {
		defer close(done)
		f()
	}
	<-done
}

func (h *Host) run(input, path string, args ...string) {
	h.t.Helper()
	cmd := exec.Command(path, args...)
	cmd.Stdin = strings.NewReader(input)
	var output []byte
	var err error
	if h.Do(func() { output, err = cmd.CombinedOutput() }); err != nil {
		h.t.Fatalf("%s: %v\n%s\n%s", path, err, input, output)
	}
}

// IP runs commands of ip(8).
func (h *Host) IP(commands ...string) {
	h.t.Helper()
	h.run(strings.Join(commands, "\n")+"\n", Require(h.t, "ip", "iproute2"), "-batch", "-")
}

// Filter loads nftables rules.
func (h *Host) Filter(rules string) {
	h.t.Helper()
	h.run(rules, Require(h.t, "nft", "nftables"), "-f", "-")
}

// Attach makes h the router of other, on a new subnet such as "10.0.1". The router
// has .1 on the interface name, and other has .2 on "up".
func (h *Host) Attach(other *Host, name, subnet string) {
	h.t.Helper()
	h.IP(fmt.Sprintf("link add %s type veth peer name up netns %d", name, other.thread),
		fmt.Sprintf("addr add %s.1/24 dev %s", subnet, name), "link set dev "+name+" up")
	other.IP("addr add "+subnet+".2/24 dev up", "link set dev up up", "route add default via "+subnet+".1")
	var err error
	if h.Do(func() { err = os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0) }); err != nil {
		h.t.Fatal(err)
	}
}
