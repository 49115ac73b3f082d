package netns

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Addr is the address of the namespace that Enter makes, besides loopback (RFC 5737).
const Addr = "198.51.100.1"

// Require returns the path of a program. If that is missing it skips the test,
// naming the Debian package to install, or fails it when CI is "true".
func Require(t testing.TB, program, debianPackage string) string {
	t.Helper()
	for _, name := range []string{program, filepath.Join("/usr/sbin", program)} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	unavailable(t, program+" is missing: sudo apt-get install "+debianPackage)
	return ""
}

func unavailable(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}
