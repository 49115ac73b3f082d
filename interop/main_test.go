package interop_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"go.uber.org/goleak"

	"github.com/datachannel/datachannel/interop"
	"github.com/datachannel/datachannel/interop/internal/contract"
	"github.com/datachannel/datachannel/interop/internal/report"
)

// TestMain lets the test binary stand in for "qdc interop endpoint", and for the faulty ones.
func TestMain(m *testing.M) {
	switch {
	case len(os.Args) == 3 && os.Args[1] == "interop":
		exit(interop.Endpoint(context.Background(), os.Stdin, os.Stdout, os.Stderr))
	case len(os.Args) == 3 && os.Args[1] == "faulty":
		exit(faults[os.Args[2]].run())
	}
	os.Setenv("GORACE", "atexit_sleep_ms=0") // or every endpoint lingers for a second
	goleak.VerifyTestMain(m)
}

func exit(err error) {
	if err == nil {
		os.Exit(0)
	}
	fmt.Fprintln(os.Stderr, err)
	if errors.Is(err, errors.ErrUnsupported) {
		os.Exit(contract.ExitUnsupported)
	}
	os.Exit(1)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func exactly(s string) *regexp.Regexp { return regexp.MustCompile("^" + regexp.QuoteMeta(s) + "$") }

// entry is an implementation in the JSON file.
type entry struct {
	Name        string              `json:"name"`
	Command     []string            `json:"command"`
	Roles       []contract.Role     `json:"roles"`
	Protocols   []contract.Protocol `json:"protocols"`
	KnownFaults []knownFault        `json:"knownFaults,omitempty"`
}

type knownFault struct {
	Cases    []string `json:"cases"`
	Reason   string   `json:"reason"`
	Evidence string   `json:"evidence"`
}

// faulty returns the implementation "x", which has that fault.
func faulty(fault string, protocol contract.Protocol) entry {
	return entry{Name: "x", Command: []string{must(os.Executable()), "faulty", fault}, Roles: contract.Roles, Protocols: []contract.Protocol{protocol}}
}

func writeFile(t *testing.T, e entry) string {
	name := filepath.Join(t.TempDir(), "implementations.json")
	if err := os.WriteFile(name, must(json.Marshal(map[string][]entry{"implementations": {e}})), 0o600); err != nil {
		t.Fatal(err)
	}
	return name
}

// run returns the report as a reader of the JSON gets it.
func run(t *testing.T, o interop.Options) (*report.Report, error) {
	t.Helper()
	var text bytes.Buffer
	o.QDC, o.JSON = must(os.Executable()), &text
	err := interop.Run(t.Context(), o)
	r := new(report.Report)
	if jsonErr := json.Unmarshal(text.Bytes(), r); jsonErr != nil {
		t.Fatalf("no report: %v, after %v", jsonErr, err)
	}
	return r, err
}

func expectNoFailure(t *testing.T, r *report.Report, err error) {
	t.Helper()
	for _, p := range r.Pairs {
		for _, c := range p.Cells {
			if c.Status == report.Failed {
				t.Errorf("%s, %s: %s\n%s", p.Name, c.Case, c.Reason, c.Logs)
			}
		}
	}
	if err != nil {
		t.Error(err)
	}
}
