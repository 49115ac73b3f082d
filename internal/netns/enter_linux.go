package netns

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
)

// marker tells the inner process which test it was started for.
const marker = "NETNS_TEST"

// Enter reports whether the test is inside its namespace, which has loopback, and
// [Addr] with a default route that leads nowhere. If not, it runs the test there
// and takes over its result, and the caller must return:
//
//	if !netns.Enter(t) {
//		return
//	}
func Enter(t *testing.T) (inside bool) {
	t.Helper()
	Require(t, "ip", "iproute2")
	if os.Getenv(marker) == t.Name() {
		Here(t).IP("link set lo up", "link add v0 type veth peer name v1", "addr add "+Addr+"/24 dev v0",
			"link set v0 up", "link set v1 up", "route add default dev v0")
		return true
	}

	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), self, arguments(t)...)
	cmd.Env = append(os.Environ(), marker+"="+t.Name())
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	if uid := os.Geteuid(); uid != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: uid, Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &output, &output, 5*time.Second

	// Pdeathsig comes when the thread that started the process ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err := cmd.Start(); err != nil {
		unavailable(t, fmt.Sprintf("cannot make a network namespace (it takes root, or user namespaces): %v", err))
	}
	err = cmd.Wait()
	// Marked, so that the inner results are not taken for the outer test's.
	text := "| " + strings.ReplaceAll(strings.TrimSpace(output.String()), "\n", "\n| ")
	switch {
	case err != nil:
		t.Fatalf("in the namespace: %v\n%s", err, text)
	case strings.Contains(text, "--- SKIP: "+t.Name()+" ("):
		t.Skipf("in the namespace:\n%s", text)
	case !strings.Contains(text, "--- PASS: "+t.Name()+" ("):
		t.Fatalf("the test did not run in the namespace:\n%s", text)
	default:
		t.Logf("in the namespace:\n%s", text)
	}
	return false
}

// arguments select t alone, and those of its subtests that were asked for.
func arguments(t *testing.T) []string {
	levels := strings.Split(t.Name(), "/")
	for i, name := range levels {
		levels[i] = "^" + regexp.QuoteMeta(name) + "$"
	}
	if asked := strings.Split(flag.Lookup("test.run").Value.String(), "/"); len(asked) > len(levels) {
		levels = append(levels, asked[len(levels):]...)
	}
	args := []string{"-test.v", "-test.run=" + strings.Join(levels, "/"), fmt.Sprint("-test.short=", testing.Short())}
	if deadline, ok := t.Deadline(); ok {
		args = append(args, fmt.Sprint("-test.timeout=", time.Until(deadline)*9/10))
	}
	return args
}
