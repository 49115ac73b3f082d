package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/datachannel/datachannel/internal/bench"
	"github.com/datachannel/datachannel/internal/bench/units"
)

// column is a metric as the table and the page show it.
type column struct {
	metric bench.Metric
	head   string
	format func(float64) string
}

func hundredths(x float64) string {
	return strings.Replace(fmt.Sprintf("%.2f", x), "-0.00", "0.00", 1)
}

func percent(x float64) string { return fmt.Sprintf("%.1f%%", x) }

var (
	pingColumns = []column{
		{bench.P95, "p95 ms", units.Number}, {bench.P95Trips, "p95 RTTs", hundredths},
		{bench.P50, "p50 ms", units.Number}, {bench.P99, "p99 ms", units.Number},
		{bench.Goodput, "bulk Mbit/s", units.Number},
	}
	unitColumns = []column{
		{bench.UnitMemory, "memory", units.Size}, {bench.UnitGoroutines, "goroutines", hundredths},
		{bench.UnitTime, "µs to open", units.Number},
	}
	// The first column that a result has is its headline, and is shown with its spread.
	columnsOf = map[bench.Measure][]column{
		bench.Throughput: {
			{bench.Goodput, "Mbit/s", units.Number}, {bench.OfQUICStream, "× stream", hundredths},
			{bench.MessageRate, "msg/s", units.Number}, {bench.CPU, "CPU ns/B", units.Number},
			{bench.Allocations, "allocs/msg", units.Number},
		},
		bench.IdleLatency:   pingColumns,
		bench.LoadedLatency: pingColumns,
		bench.Timed:         {{bench.InTime, "in time", percent}, {bench.Arrived, "at all", percent}},
		bench.Setup:         {{bench.SetupTrips, "round trips", hundredths}, {bench.SetupTime, "ms", units.Number}},
		bench.Channels:      unitColumns,
		bench.Connections:   unitColumns,
		bench.Streaming:     {{bench.PeakHeap, "peak heap", units.Size}, {bench.Goodput, "Mbit/s", units.Number}},
	}
)

// grid is a result as text, for the table and the page alike.
type grid struct {
	Title, Where, Method string
	Heads                []string
	Lines                []line
}

type line struct {
	Subject, Colour, Congestion, Packet, Error string
	Figures                                    []string
	// Bar is the headline figure in percent of the row's largest.
	Bar float64
}

func newGrid(r bench.Result) grid {
	g := grid{Title: r.Title(), Where: r.Where(), Method: method(r)}
	columns := slices.DeleteFunc(slices.Clone(columnsOf[r.Measure]), func(c column) bool {
		return !slices.ContainsFunc(r.Cells, func(cell bench.Cell) bool { _, ok := cell.Metrics[c.metric]; return ok })
	})
	var largest float64
	for i, c := range columns {
		if g.Heads = append(g.Heads, c.head); i == 0 && r.Runs > 1 {
			g.Heads = append(g.Heads, "min–max")
		}
	}
	for _, cell := range r.Cells {
		l := line{Subject: cell.Subject, Colour: colour(cell.Subject), Congestion: cell.Congestion, Packet: packet(cell.Wire), Error: cell.Error}
		for i, c := range columns {
			s, ok := cell.Metrics[c.metric]
			if l.Figures = append(l.Figures, ""); ok {
				l.Figures[len(l.Figures)-1] = c.format(s.Median)
			}
			if i == 0 {
				l.Bar, largest = max(0, s.Median), max(largest, s.Median)
			}
			if i == 0 && r.Runs > 1 {
				l.Figures = append(l.Figures, c.format(s.Min)+"–"+c.format(s.Max))
			}
		}
		g.Lines = append(g.Lines, l)
	}
	for i := range g.Lines {
		if largest > 0 {
			g.Lines[i].Bar *= 100 / largest
		}
	}
	return g
}

func method(r bench.Result) string {
	text := r.Method() + "; one run"
	if r.Runs != 1 {
		text = fmt.Sprintf("%s; median of %d runs", r.Method(), r.Runs)
	}
	var groups []string
	for _, c := range r.Cells {
		if group := slices.Sorted(slices.Values(append([]string{c.Subject}, c.Beside...))); len(group) == len(r.Cells) && len(group) > 1 {
			groups = []string{"all"}
		} else if name := strings.Join(group, " and "); len(group) > 1 && !slices.Contains(groups, name) {
			groups = append(groups, name)
		}
	}
	if groups != nil {
		text += "; " + strings.Join(groups, ", ") + " side by side on separate paths"
	}
	if r.Load > 0 {
		text += fmt.Sprintf(", CPU %.0f%%", 100*r.Load)
	}
	return text
}

func packet(w bench.Wire) string {
	switch {
	case w.PacketSize > 0:
		return fmt.Sprint(w.PacketSize, " B")
	case w.MeanPacketSize > 0:
		return fmt.Sprint("mean ", w.MeanPacketSize, " B")
	default:
		return ""
	}
}

func machine(m bench.Machine) string {
	text := strings.TrimPrefix(fmt.Sprintf("%s, %d cores, %s/%s, %s", m.CPU, m.Cores, m.OS, m.Arch, m.Go), ", ")
	if m.Load > float64(m.Cores) {
		text += fmt.Sprintf("; busy at the start (load average %.1f), so figures may be low", m.Load)
	}
	return text
}

// subjectInfo is how a subject looks and what it is.
type subjectInfo struct {
	Name, Colour, About string
	// ceiling is drawn dashed.
	ceiling bool
}

// QDC is blue, SCTP orange, the others green and the ceilings grey: hues that stay
// apart in the common kinds of colour blindness.
var knownSubjects = []subjectInfo{
	{"qdc", "#1f63d6", "QUIC Data Channels, a stream per message", false},
	{"qdc-04-ext", "#5db4f0", "QDC with its extensions", false},
	{"qdc-reader", "#a3529b", "QDC, read with NextReader into one buffer", false},
	{"qdc-ice", "#8b6fe0", "QDC between two ICE agents", false},
	{"sctp", "#e8820c", "our SCTP over DTLS, with CUBIC", false},
	{"sctp-bbr", "#c2362f", "our SCTP over DTLS, with BBR", false},
	{"sctp-ice", "#d9ad1f", "our SCTP between two ICE agents", false},
	{"sctp-bbr-ice", "#d9ad1f", "our SCTP with BBR between two ICE agents", false},
	{"pion", "#0b7f6b", "pion/webrtc, detached channels, default settings", false},
	{"pion-tuned", "#4fc3a1", "pion/webrtc with zero checksum and an 8 MiB window", false},
	{bench.QUICStreamName, "#525c6b", "QDC's ceiling: one bare QUIC stream, same sockets and window", true},
	{bench.DTLSName, "#a0a8b5", "SCTP's ceiling: full DTLS records, no protocol inside", true},
}

func describe(subject string) subjectInfo {
	for _, s := range knownSubjects {
		if s.Name == subject {
			return s
		}
	}
	return subjectInfo{Name: subject, Colour: "#a3569b"}
}

func colour(subject string) string { return describe(subject).Colour }

// subjectsIn returns the known subjects that the report has.
func subjectsIn(r *bench.Report) []subjectInfo {
	return slices.DeleteFunc(slices.Clone(knownSubjects), func(s subjectInfo) bool {
		return !slices.ContainsFunc(r.Results, func(result bench.Result) bool { return result.Cell(s.Name) != nil })
	})
}
