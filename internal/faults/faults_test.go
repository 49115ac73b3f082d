package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const root = "../.."

func TestEveryFaultStillApplies(t *testing.T) {
	simulations, err := os.ReadFile(filepath.Join(root, "simulation_test.go"))
	if err != nil {
		t.Fatal(err)
	}
	for _, f := range faults {
		if _, err := f.apply(root); err != nil {
			t.Error(err)
		}
		if !strings.Contains(string(simulations), "func "+f.test+"(") {
			t.Errorf("%s: there is no %s; update %s", f.name, f.test, listFile)
		}
	}
}

func TestAFaultNeedsOnePlace(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "a.go"), []byte("one\r\ntwo two"), 0o600); err != nil {
		t.Fatal(err)
	}
	if text, err := (fault{file: "a.go", right: "one\n", wrong: "1 "}).apply(dir); text != "1 two two" {
		t.Errorf("got %q, %v", text, err)
	}
	for _, f := range []fault{{file: "a.go", right: "two"}, {file: "a.go", right: "three"}, {file: "b.go", right: "one"}} {
		if _, err := f.apply(dir); err == nil || !strings.Contains(err.Error(), "no longer applies") {
			t.Errorf("%+v: got %v", f, err)
		}
	}
}

func TestOnlyAFailureWithASeedIsACatch(t *testing.T) {
	failed := errors.New("exit status 1")
	for _, c := range []struct {
		output  string
		failure error
		want    catch
	}{
		{"--- FAIL: TestSimulationQDC\n    simulate.go:9: seed 17: simulate.go:1 > actor.go:2: at c0: lost\n", failed, catch{"17", "at c0: lost"}},
		{"--- FAIL: TestSimulationQDC\n    env.go:9: seed 3: found unexpected goroutines:\n", failed, catch{"3", "found unexpected goroutines:"}},
		{"ok  \tdatachannel\t1s\n", nil, catch{}},
		{"qdc/order.go:9:2: undefined: seed\nFAIL\tdatachannel [build failed]\n", failed, catch{}},
		{"panic: test timed out after 5m0s\n", failed, catch{}},
	} {
		if got, err := judge(c.output, c.failure); got != c.want || (err == nil) != (c.want != catch{}) {
			t.Errorf("%q: got %+v, %v; want %+v", c.output, got, err, c.want)
		}
	}
}
