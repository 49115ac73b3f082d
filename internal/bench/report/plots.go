package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/datachannel/datachannel/internal/bench"
	"github.com/datachannel/datachannel/internal/bench/units"
)

// plot is what to draw. It is a sweep if it has steps, and a distribution otherwise.
type plot struct {
	file, title, subtitle string
	xLabel, yLabel        string
	steps                 []step
	series                []series
}

// step is a place on a sweep's horizontal axis.
type step struct{ label, note string }

type series struct {
	subjectInfo
	label string
	// points has one summary for each step, or nil.
	points []*bench.Summary
	// percentiles are those of a distribution.
	percentiles []float64
}

// sweep is a way to compare throughput results that differ in one setting.
type sweep struct {
	file, title, xLabel, yLabel string
	metric                      bench.Metric
	// vary returns the setting and its label, and describes all else about the work.
	vary func(bench.Work) (x float64, label, rest string)
}

func messages(w bench.Work) string { return units.Size(float64(w.Size)) + " messages" }

var sweeps = []sweep{
	{"throughput-by-size", "Throughput by message size", "message size", "Mbit/s", bench.Goodput, bySize},
	{"messages-by-size", "Messages per second", "message size", "msg/s", bench.MessageRate, bySize},
	{"goodput-by-loss", "Goodput by loss", "packet loss, each way", "Mbit/s", bench.Goodput, byLoss},
	{"goodput-by-rtt", "Goodput by round-trip time", "round-trip time", "Mbit/s", bench.Goodput, byRTT},
}

func bySize(w bench.Work) (x float64, label, rest string) {
	return float64(w.Size), units.Size(float64(w.Size)), w.Where()
}

func byLoss(w bench.Work) (x float64, label, rest string) {
	x, w.Path.Loss = w.Path.Loss, 0
	return x, units.Percent(x), w.Where() + ", " + messages(w)
}

func byRTT(w bench.Work) (x float64, label, rest string) {
	rest = units.Rate(w.Path.Rate) + ", " + messages(w)
	if w.Path.Loss > 0 {
		rest += ", " + units.Percent(w.Path.Loss) + " loss"
	}
	return float64(w.Path.RTT), units.Duration(w.Path.RTT), rest
}

// plots returns those for which the report has the results.
func plots(r *bench.Report) (all []plot) {
	for _, s := range sweeps {
		if p := s.plot(r.Results); len(p.series) > 0 {
			all = append(all, p)
		}
	}
	for _, result := range r.Results {
		if p := distribution(result); len(p.series) > 0 {
			all = append(all, p)
		}
	}
	return all
}

// plot draws the largest family of results that differ in the sweep's setting alone.
func (s sweep) plot(results []bench.Result) plot {
	p := plot{file: s.file, title: s.title, xLabel: s.xLabel, yLabel: s.yLabel}
	families := map[string][]bench.Result{}
	for _, r := range results {
		if r.Measure == bench.Throughput {
			_, _, rest := s.vary(r.Work)
			if families[rest] = append(families[rest], r); len(families[rest]) > len(families[p.subtitle]) {
				p.subtitle = rest
			}
		}
	}
	family := families[p.subtitle]
	if len(family) < 2 {
		return plot{}
	}
	slices.SortStableFunc(family, func(a, b bench.Result) int {
		x, _, _ := s.vary(a.Work)
		y, _, _ := s.vary(b.Work)
		return cmp.Compare(x, y)
	})

	alike := !slices.ContainsFunc(family, func(r bench.Result) bool { return r.Method() != family[0].Method() })
	if alike {
		p.subtitle += "; " + family[0].Method()
	}
	for i, r := range family {
		_, label, _ := s.vary(r.Work)
		if p.steps = append(p.steps, step{label: label}); !alike {
			p.steps[i].note = r.Method()
		}
		for _, cell := range r.Cells {
			figure, ok := cell.Metrics[s.metric]
			if !ok {
				continue
			}
			at := slices.IndexFunc(p.series, func(s series) bool { return s.Name == cell.Subject })
			if at < 0 {
				at, p.series = len(p.series), append(p.series, newSeries(cell))
				p.series[at].points = make([]*bench.Summary, len(family))
			}
			p.series[at].points[i] = &figure
		}
	}
	slices.SortStableFunc(p.series, func(a, b series) int {
		return cmp.Compare(slices.Index(knownSubjects, a.subjectInfo), slices.Index(knownSubjects, b.subjectInfo))
	})
	return p
}

func newSeries(c bench.Cell) series {
	s := series{subjectInfo: describe(c.Subject), label: c.Subject, percentiles: c.Percentiles}
	if c.Congestion != "none" && !strings.Contains(c.Subject, c.Congestion) {
		s.label += " (" + c.Congestion + ")"
	}
	return s
}

func distribution(r bench.Result) plot {
	p := plot{
		file: string(r.Measure) + "-" + pathSlug(r.Work), title: r.Title(), subtitle: r.Where() + "; all runs together",
		xLabel: "round trip, ms", yLabel: "share of pings at least this fast",
	}
	for _, cell := range r.Cells {
		if len(cell.Percentiles) > 0 {
			p.series = append(p.series, newSeries(cell))
		}
	}
	return p
}

// pathSlug tells the paths of one report apart, in a file name.
func pathSlug(w bench.Work) string {
	switch {
	case w.Remote != "":
		return "remote"
	case w.Path == bench.Loopback:
		return "loopback"
	default:
		return fmt.Sprintf("%gms", w.Path.RTT.Seconds()*1e3)
	}
}
