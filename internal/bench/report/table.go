package report

import (
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/datachannel/datachannel/internal/bench"
	"github.com/datachannel/datachannel/internal/printable"
)

// Table writes the report for a terminal.
func Table(w io.Writer, r *bench.Report) error {
	var b strings.Builder
	fmt.Fprintf(&b, "%s\n", printable.Line(machine(r.Machine)))
	for _, result := range r.Results {
		g := newGrid(result)
		fmt.Fprintf(&b, "\n%s: %s\n  (%s)\n", g.Title, printable.Line(g.Where), g.Method)
		rows := [][]string{append([]string{"", "control", "packet"}, g.Heads...)}
		for _, l := range g.Lines {
			if l.Error == "" {
				rows = append(rows, append([]string{l.Subject, l.Congestion, l.Packet}, l.Figures...))
			}
		}
		if len(rows) > 1 {
			align(&b, rows, 3)
		}
		for _, l := range g.Lines {
			if l.Error != "" {
				fmt.Fprintf(&b, "  %s  FAILED: %s\n", l.Subject, printable.Line(l.Error))
			}
		}
	}
	b.WriteString("\n")
	for _, s := range subjectsIn(r) {
		if s.ceiling {
			fmt.Fprintf(&b, "%s is %s.\n", s.Name, s.About)
		}
	}
	b.WriteString("Payload is counted and checked at the receiver. Packet sizes include the IP header.\n")
	if len(r.Targets) > 0 {
		fmt.Fprintf(&b, "\nTargets: %d of %d met\n", countMet(r.Targets), len(r.Targets))
		var rows [][]string
		for _, v := range r.Targets {
			rows = append(rows, []string{map[bool]string{true: "met", false: "MISSED"}[v.Met], v.Row, v.Subject, v.Target, v.Figure})
		}
		align(&b, rows, 5)
	}
	_, err := io.WriteString(w, b.String())
	return err
}

func countMet(verdicts []bench.Verdict) (n int) {
	for _, v := range verdicts {
		if v.Met {
			n++
		}
	}
	return n
}

// align writes rows of equal length, with the first left columns flush left.
func align(b *strings.Builder, rows [][]string, left int) {
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i := range row {
			row[i] = printable.Line(row[i])
			widths[i] = max(widths[i], utf8.RuneCountInString(row[i]))
		}
	}
	for _, row := range rows {
		var text string
		for i, field := range row {
			if i < left {
				text += fmt.Sprintf("  %-*s", widths[i], field)
			} else {
				text += fmt.Sprintf("  %*s", widths[i], field)
			}
		}
		b.WriteString(strings.TrimRight(text, " ") + "\n")
	}
}
