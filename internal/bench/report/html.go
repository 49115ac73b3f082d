package report

import (
	_ "embed"
	"html/template"
	"io"
	"slices"

	"github.com/datachannel/datachannel/internal/bench"
	"github.com/datachannel/datachannel/internal/bench/units"
)

//go:embed page.html
var pageSource string

var pageTemplate = template.Must(template.New("page").Parse(pageSource))

type page struct {
	*bench.Report
	Hardware, Took string
	Headlines      []headline
	Met            int
	Plots          []template.HTML
	Sections       []section
	Subjects       []subjectInfo
}

type section struct {
	Title string
	Grids []grid
}

// headline is a card with the first figure of one result.
type headline struct {
	Title, Where, Unit string
	Lines              []line
}

var sections = []struct {
	title    string
	measures []bench.Measure
}{
	{"Throughput", []bench.Measure{bench.Throughput}},
	{"Latency", []bench.Measure{bench.IdleLatency, bench.LoadedLatency, bench.Timed}},
	{"Set-up", []bench.Measure{bench.Setup}},
	{"Memory and scaling", []bench.Measure{bench.Channels, bench.Connections, bench.Streaming}},
}

// HTML writes the report as one page that loads nothing and runs no script.
func HTML(w io.Writer, r *bench.Report) error {
	p := page{
		Report: r, Hardware: machine(r.Machine), Took: units.Number(r.Seconds),
		Headlines: headlines(r.Results), Met: countMet(r.Targets), Subjects: subjectsIn(r),
	}
	for _, plot := range plots(r) {
		p.Plots = append(p.Plots, template.HTML(plot.svg())) // svg escapes all text
	}
	for _, s := range sections {
		var grids []grid
		for _, result := range r.Results {
			if slices.Contains(s.measures, result.Measure) {
				grids = append(grids, newGrid(result))
			}
		}
		if grids != nil {
			p.Sections = append(p.Sections, section{s.title, grids})
		}
	}
	return pageTemplate.Execute(w, p)
}

// headlines picks the same results whatever their figures: of each kind the usual
// one, or else the first.
func headlines(results []bench.Result) (cards []headline) {
	flat := func(w bench.Work) bool { return w.Measure == bench.Throughput && w.Path == bench.Loopback }
	for _, kind := range []func(bench.Work) bool{
		flat,
		func(w bench.Work) bool { return w.Measure == bench.Throughput && !flat(w) },
		func(w bench.Work) bool { return w.Measure == bench.LoadedLatency },
		func(w bench.Work) bool { return w.Measure == bench.Setup },
	} {
		at := slices.IndexFunc(results, func(r bench.Result) bool {
			return kind(r.Work) && (r.Path == bench.WAN || flat(r.Work) && r.Size == bench.BulkSize)
		})
		if at < 0 {
			at = slices.IndexFunc(results, func(r bench.Result) bool { return kind(r.Work) })
		}
		if at >= 0 {
			if g := newGrid(results[at]); len(g.Heads) > 0 {
				cards = append(cards, headline{g.Title, g.Where, g.Heads[0], g.Lines})
			}
		}
	}
	return cards
}
