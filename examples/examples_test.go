package examples_test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestExamplesRun(t *testing.T) {
	for _, c := range []struct {
		args []string
		want string
	}{
		{[]string{"./hello"}, `^hello over qdc\n$`},
		{[]string{"./file", "../LICENSE"}, fmt.Sprintf(`SHA-256 %x\n$`, sha256.Sum256([]byte(read(t, "../LICENSE"))))},
		{[]string{"./roq", "-duration", "500ms"}, `(?s)channel "chat": [1-9].*datagrams: [1-9].* p95 .*streams: [1-9].* p95 `},
	} {
		out, err := exec.CommandContext(t.Context(), "go", append([]string{"run"}, c.args...)...).CombinedOutput()
		if err != nil || !regexp.MustCompile(c.want).Match(out) {
			t.Errorf("%v: error %v, output:\n%s", c.args, err, out)
		}
	}
}

func TestTheREADMEShowsHello(t *testing.T) {
	_, program, _ := strings.Cut(read(t, "hello/main.go"), "\npackage main\n")
	if program == "" || !strings.Contains(read(t, "../README.md"), "package main\n"+program) {
		t.Error("the README's example differs from hello/main.go")
	}
}
