package bench

import (
	"fmt"
	"math"
	"os"
	"regexp"
	"runtime"
	"slices"
	"time"
)

// Version is that of the JSON form of a Report. It changes when a field goes or
// changes its meaning.
const Version = 1

// Report holds all that a run found.
type Report struct {
	Version int       `json:"version"`
	Command string    `json:"command"`
	Started time.Time `json:"started"`
	Seconds float64   `json:"seconds"`
	Machine Machine   `json:"machine"`
	Results []Result  `json:"results"`
	Targets []Verdict `json:"targets,omitempty"`
}

// Machine is where a report was made.
type Machine struct {
	OS    string `json:"os"`
	Arch  string `json:"arch"`
	CPU   string `json:"cpu,omitempty"`
	Cores int    `json:"cores"`
	Go    string `json:"go"`
	// Load is the load average over the minute before the run, where it is known.
	Load float64 `json:"load_average,omitempty"`
}

var cpuModel = regexp.MustCompile(`(?m)^model name\s*: (.+)$`)

func thisMachine() Machine {
	m := Machine{OS: runtime.GOOS, Arch: runtime.GOARCH, Cores: runtime.GOMAXPROCS(0), Go: runtime.Version()}
	info, _ := os.ReadFile("/proc/cpuinfo") // only Linux has these files
	if model := cpuModel.FindSubmatch(info); model != nil {
		m.CPU = string(model[1])
	}
	load, _ := os.ReadFile("/proc/loadavg")
	_, _ = fmt.Sscan(string(load), &m.Load)
	return m
}

// Result is the outcome of one row.
type Result struct {
	Name string `json:"name"`
	Work
	// Runs is how many were made, which a budget may leave below the plan's.
	Runs int `json:"runs"`
	// Load is the largest share of all cores that a turn of several subjects used.
	// Near 1, they held each other back.
	Load  float64 `json:"side_by_side_cpu_load,omitempty"`
	Cells []Cell  `json:"cells"`
}

// Cell returns that of the subject, or nil.
func (r *Result) Cell(subject string) *Cell {
	for i := range r.Cells {
		if r.Cells[i].Subject == subject {
			return &r.Cells[i]
		}
	}
	return nil
}

// Cell is the outcome of one subject in one row. It has Metrics or an Error.
type Cell struct {
	Subject string `json:"subject"`
	// Beside lists the subjects that ran at the same time.
	Beside []string `json:"beside,omitempty"`
	Wire
	Metrics map[Metric]Summary `json:"metrics,omitempty"`
	// Percentiles are the 0th to the 100th of the pings of all runs, in milliseconds.
	Percentiles []float64 `json:"percentiles_ms,omitempty"`
	Error       string    `json:"error,omitempty"`
}

// Metric names a figure, and its unit.
type Metric string

// The metrics.
const (
	Goodput        Metric = "goodput_mbps"
	OfQUICStream   Metric = "ratio_to_quic_stream"
	MessageRate    Metric = "messages_per_s"
	CPU            Metric = "cpu_ns_per_byte"
	Allocations    Metric = "allocs_per_message"
	P50            Metric = "p50_ms"
	P95            Metric = "p95_ms"
	P99            Metric = "p99_ms"
	P95Trips       Metric = "p95_rtts"
	InTime         Metric = "in_time_percent"
	Arrived        Metric = "arrived_percent"
	SetupTime      Metric = "setup_ms"
	SetupTrips     Metric = "setup_rtts"
	UnitTime       Metric = "us_per_unit"
	UnitMemory     Metric = "bytes_per_end"
	UnitGoroutines Metric = "goroutines_per_end"
	PeakHeap       Metric = "peak_heap_bytes"
)

// Summary is one metric over all runs.
type Summary struct {
	Median float64   `json:"median"`
	Min    float64   `json:"min"`
	Max    float64   `json:"max"`
	Runs   []float64 `json:"runs"`
}

// Summarize returns the summary of one or more values.
func Summarize(runs ...float64) Summary {
	sorted, n := slices.Sorted(slices.Values(runs)), len(runs)
	return Summary{Median: (sorted[(n-1)/2] + sorted[n/2]) / 2, Min: sorted[0], Max: sorted[n-1], Runs: runs}
}

// Verdict sets a figure beside its target.
type Verdict struct {
	Row     string `json:"row"`
	Subject string `json:"subject"`
	Target  string `json:"target"`
	// Figure is what was measured, or why nothing was.
	Figure string `json:"figure"`
	Met    bool   `json:"met"`
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// quantile returns, in milliseconds, the least of the sorted delays that a share q
// of them does not exceed.
func quantile(sorted []time.Duration, q float64) float64 {
	const slack = 1e-9 // 0.07 × 100 is a little over 7
	rank := int(math.Ceil(q*float64(len(sorted)) - slack))
	return milliseconds(sorted[max(rank, 1)-1])
}
