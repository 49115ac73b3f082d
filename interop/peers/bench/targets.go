package main

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/datachannel/datachannel/internal/bench"
	"github.com/datachannel/datachannel/internal/bench/units"
)

// target is one of the project's goals: a bound on a median, or on its ratio to
// another.
type target struct {
	work    bench.Work
	subject string
	metric  bench.Metric
	atLeast bool
	bound   float64

	// The bound may be a multiple of the best of these subjects, or of the same
	// subject's figure for the work base.
	against []string
	base    *bench.Work
	// what names the multiple.
	what string
}

func (t target) times(what string, subjects ...string) target {
	t.what, t.against = what, subjects
	return t
}

func (t target) timesPion() target   { return t.times("pion", pionName, tunedName) }
func (t target) timesStream() target { return t.times("a bare QUIC stream", bench.QUICStreamName) }

func atLeast(work bench.Work, subject bench.Variant, metric bench.Metric, bound float64) target {
	return target{work: work, subject: string(subject), metric: metric, atLeast: true, bound: bound}
}

func atMost(work bench.Work, subject bench.Variant, metric bench.Metric, bound float64) target {
	return target{work: work, subject: string(subject), metric: metric, bound: bound}
}

// targets returns the project's speed targets.
func targets() (all []target) {
	const qdc, sctp, goodput = bench.QDC, bench.SCTP, bench.Goodput
	for _, work := range []bench.Work{loopback16KiB, loopback256KiB} {
		all = append(all,
			atLeast(work, qdc, goodput, 4).timesPion(),
			atLeast(work, qdc, goodput, 0.8).timesStream(),
			atLeast(work, sctp, goodput, 2).timesPion())
	}
	all = append(all,
		atLeast(loopback1KiB, qdc, bench.MessageRate, 1.8).timesPion(),
		atLeast(loopback1KiB, sctp, bench.MessageRate, 2).timesPion(),
		atLeast(loopback64B, qdc, bench.MessageRate, 0.85).timesPion(),
		atLeast(loopback64B, bench.QDCExt, bench.MessageRate, 3).timesPion(),
		atLeast(loopback64B, sctp, bench.MessageRate, 3).timesPion(),
		atLeast(wan, qdc, goodput, 88), atLeast(wan, sctp, goodput, 88),
		atLeast(far, qdc, goodput, 80), atLeast(far, sctp, goodput, 78),
		atLeast(lossy, qdc, goodput, 1).timesStream(), atLeast(lossy, bench.SCTPBBR, goodput, 50),
		atMost(ping, qdc, bench.P95Trips, 2.5), atMost(ping, sctp, bench.P95Trips, 2.5),
		atMost(setup, qdc, bench.SetupTrips, 1.7), atMost(setup, qdc+"-ice", bench.SetupTrips, 4),
		atMost(setup, sctp, bench.SetupTrips, 5), atMost(setup, sctp+"-ice", bench.SetupTrips, 6))
	for _, v := range []bench.Variant{qdc, sctp} {
		all = append(all, memoryTargets(v)...)
	}
	return all
}

func memoryTargets(v bench.Variant) []target {
	channels := bench.Work{Measure: bench.Channels, Count: 10000}
	connections := bench.Work{Measure: bench.Connections, Count: 1000}
	all := []target{
		atMost(channels, v, bench.UnitMemory, 1<<10),
		atMost(channels, v, bench.UnitGoroutines, 0),
		atMost(connections, v, bench.UnitMemory, 128<<10),
		atMost(bench.Work{Measure: bench.Streaming, Size: 1 << 30}, v, bench.PeakHeap, 64<<20),
	}
	for _, work := range []bench.Work{channels, connections} {
		base := work
		base.Count /= 10
		for _, m := range []struct {
			metric bench.Metric
			what   string
		}{{bench.UnitTime, "time"}, {bench.UnitMemory, "memory"}} {
			t := atMost(work, v, m.metric, 1.5)
			t.base, t.what = &base, fmt.Sprintf("the %s of each of %s", m.what, units.Short(float64(base.Count)))
			all = append(all, t)
		}
	}
	return all
}

// judge returns a verdict on each target whose subjects were all run, row by row.
func judge(results []bench.Result) (verdicts []bench.Verdict) {
	for _, r := range results {
		for _, t := range targets() {
			if t.work.Name() != r.Name {
				continue
			}
			if v, ok := t.judge(r, results); ok {
				verdicts = append(verdicts, v)
			}
		}
	}
	return verdicts
}

// references returns the cells that the bound is a multiple of. One that was not run
// is nil.
func (t target) references(r bench.Result, results []bench.Result) (cells []*bench.Cell) {
	for _, subject := range t.against {
		cells = append(cells, r.Cell(subject))
	}
	if t.base != nil {
		at := slices.IndexFunc(results, func(r bench.Result) bool { return r.Name == t.base.Name() })
		if at < 0 {
			return []*bench.Cell{nil}
		}
		cells = append(cells, results[at].Cell(t.subject))
	}
	return cells
}

func (t target) judge(r bench.Result, results []bench.Result) (v bench.Verdict, ok bool) {
	cells := append([]*bench.Cell{r.Cell(t.subject)}, t.references(r, results)...)
	if slices.Contains(cells, nil) {
		return v, false
	}
	v = bench.Verdict{Row: r.Name, Subject: t.subject, Target: t.String()}
	if at := slices.IndexFunc(cells, func(c *bench.Cell) bool { return c.Error != "" }); at >= 0 {
		v.Figure = cells[at].Subject + " failed"
		return v, true
	}
	median := func(c *bench.Cell) float64 { return c.Metrics[t.metric].Median }
	figure := median(cells[0])
	v.Figure = quantity(t.metric, figure, units.Number)
	if len(cells) > 1 {
		best := median(slices.MaxFunc(cells[1:], func(a, b *bench.Cell) int { return cmp.Compare(median(a), median(b)) }))
		if best <= 0 {
			v.Figure += ", and nothing to divide it by"
			return v, true
		}
		figure /= best
		v.Figure = fmt.Sprintf("%s× (%s against %s)", units.Number(figure), v.Figure, quantity(t.metric, best, units.Number))
	}
	v.Met = t.atLeast && figure >= t.bound || !t.atLeast && figure <= t.bound
	if r.Runs < targetRuns || r.Duration != t.work.Duration {
		v.Figure += " [not the standard runs]"
	}
	return v, true
}

func (t target) String() string {
	sign := map[bool]string{true: "≥ ", false: "≤ "}[t.atLeast]
	if t.what != "" {
		return sign + units.Short(t.bound) + "× " + t.what
	}
	return sign + quantity(t.metric, t.bound, units.Short)
}

func quantity(m bench.Metric, x float64, number func(float64) string) string {
	if m == bench.UnitMemory || m == bench.PeakHeap {
		return units.Size(x)
	}
	return number(x) + map[bench.Metric]string{
		bench.Goodput: " Mbit/s", bench.MessageRate: " msg/s", bench.P95Trips: " RTT at p95", bench.SetupTrips: " RTT",
		bench.UnitTime: " µs", bench.UnitGoroutines: " goroutines",
	}[m]
}
