package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/datachannel/datachannel/internal/bench"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func result(work bench.Work, metric bench.Metric, medians map[string]float64) bench.Result {
	r := bench.Result{Name: work.Name(), Work: work, Runs: targetRuns}
	for subject, median := range medians {
		cell := bench.Cell{Subject: subject, Metrics: map[bench.Metric]bench.Summary{metric: {Median: median}}}
		if median < 0 {
			cell = bench.Cell{Subject: subject, Error: "broken"}
		}
		r.Cells = append(r.Cells, cell)
	}
	return r
}

func TestVerdicts(t *testing.T) {
	type medians = map[string]float64
	channels := func(count int, us float64) bench.Result {
		return result(bench.Work{Measure: bench.Channels, Count: count}, bench.UnitTime, medians{"qdc": us})
	}
	short := result(wan, bench.Goodput, medians{"qdc": 90})
	short.Runs = 1
	for name, c := range map[string]struct {
		results []bench.Result
		target  string
		figure  string // empty if there must be no verdict
		met     bool
	}{
		"on the bound":   {[]bench.Result{result(wan, bench.Goodput, medians{"qdc": 88})}, "≥ 88 Mbit/s", "88.0 Mbit/s", true},
		"just below":     {[]bench.Result{result(wan, bench.Goodput, medians{"qdc": 87.9})}, "≥ 88 Mbit/s", "87.9 Mbit/s", false},
		"an upper bound": {[]bench.Result{result(setup, bench.SetupTrips, medians{"qdc": 1.8})}, "≤ 1.7 RTT", "1.80 RTT", false},
		"too few runs":   {[]bench.Result{short}, "≥ 88 Mbit/s", "90.0 Mbit/s [not the standard runs]", true},
		"the better pion counts": {
			[]bench.Result{result(loopback16KiB, bench.Goodput, medians{"qdc": 900, pionName: 200, tunedName: 300})},
			"≥ 4× pion", "3.00× (900 Mbit/s against 300 Mbit/s)", false,
		},
		"a failed pion": {
			[]bench.Result{result(loopback16KiB, bench.Goodput, medians{"qdc": 900, pionName: 100, tunedName: -1})},
			"≥ 4× pion", "pion-tuned failed", false,
		},
		"half of pion":   {[]bench.Result{result(loopback16KiB, bench.Goodput, medians{"qdc": 900, pionName: 100})}, "≥ 4× pion", "", false},
		"growth":         {[]bench.Result{channels(1000, 10), channels(10000, 16)}, "≤ 1.5× the time of each of 1,000", "1.60× (16.0 µs against 10.0 µs)", false},
		"growth of what": {[]bench.Result{channels(10000, 16)}, "≤ 1.5× the time of each of 1,000", "", false},
	} {
		var got bench.Verdict
		for _, v := range judge(c.results) {
			if v.Target == c.target {
				got = v
			}
		}
		if got.Figure != c.figure || got.Met != c.met {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestEveryTargetIsMeasured(t *testing.T) {
	var results []bench.Result
	plan := (&options{rows: everything, subjects: everything, runs: targetRuns}).plan()
	for _, row := range plan.Rows {
		medians := map[string]float64{}
		for _, name := range subjectNames(row) {
			medians[name] = 1
		}
		results = append(results, result(row.Work, bench.Goodput, medians))
	}
	if got, want := len(judge(results)), len(targets()); got != want {
		t.Errorf("%d verdicts on %d targets", got, want)
	}
	if d := plan.Estimate(); d > 12*time.Minute {
		t.Errorf("the plan needs %v", d)
	}
}

func command(t *testing.T, args ...string) (status int, out string) {
	var stdout, stderr bytes.Buffer
	status = run(t.Context(), args, &stdout, &stderr)
	t.Log(&stderr)
	return status, stdout.String()
}

func TestSelection(t *testing.T) {
	_, out := command(t, "--list", "--rows", "loopback/16kib", "--subjects", "sctp|dtls")
	if got := strings.Fields(out); !slices.Equal(got, []string{"throughput/loopback/16KiB", "sctp", "dtls"}) {
		t.Errorf("got %q", got)
	}
	for _, line := range []string{"--rows nothing", "--rows (", "--subjects pio", "--runs 0", "--duration 5", "loopback"} {
		if status, out := command(t, strings.Fields(line)...); status != 2 || out != "" {
			t.Errorf("%s: status %d, %q", line, status, out)
		}
	}
}

// Our use of pion must not be what holds it back.
func TestPionFillsAKnownPath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		work := bench.FromStart(bench.Path{RTT: 20 * time.Millisecond, Rate: 10e6}, bench.BulkSize, 3*time.Second)
		plan := bench.Plan{Rows: []bench.Row{{Work: work, Turns: bench.Apart(pion(false), pion(true)), Runs: 1}}}
		r, err := bench.Run(t.Context(), plan, func(bench.Progress) {})
		if err != nil {
			t.Fatal(err)
		}
		for _, c := range r.Results[0].Cells {
			if got := c.Metrics[bench.Goodput].Median; got < 7 || got > 10 {
				t.Errorf("%s has %v of 10 Mbit/s", c.Subject, got)
			}
		}
	})
}

func TestPionOnLoopback(t *testing.T) {
	profile := filepath.Join(t.TempDir(), "cpu.prof")
	status, out := command(t, "--rows", "loopback/1KiB", "--subjects", "sctp|pion.*", "--runs", "1", "--duration", "500ms", "--json", "--cpuprofile", profile)
	var r bench.Report
	if err := json.Unmarshal([]byte(out), &r); status != 0 || err != nil {
		t.Fatalf("status %d, %v", status, err)
	}
	if len(r.Targets) != 1 || !strings.Contains(r.Targets[0].Figure, "msg/s against") {
		t.Errorf("verdicts %+v", r.Targets)
	}
	if info, err := os.Stat(profile); err != nil || info.Size() == 0 {
		t.Errorf("no profile: %v", err)
	}
}
