package report

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/datachannel/datachannel/internal/printable"
)

// mark returns the symbol of a cell, which may be nil, and its ANSI colour.
func (c *Cell) mark() (symbol, colour string) {
	switch {
	case c == nil:
		return " ", "0"
	case c.Status == Passed:
		return "✓", "32"
	case c.Status == Unsupported:
		return "–", "2"
	case c.KnownFault != "":
		return "!", "1;33"
	default:
		return "✗", "1;31"
	}
}

// WriteTable writes the matrix for a terminal, and then the reasons for all but passes.
func (r *Report) WriteTable(w io.Writer, colour bool) error {
	var b strings.Builder
	endsWidth, viaWidth := 0, 0
	for _, p := range r.Pairs {
		endsWidth, viaWidth = max(endsWidth, utf8.RuneCountInString(p.Ends)), max(viaWidth, len(p.Via))
	}
	// Each case's name hangs over its column.
	margin := strings.Repeat(" ", endsWidth+viaWidth+4)
	for i, c := range r.Cases {
		fmt.Fprintf(&b, "%s%s%s\n", margin, strings.Repeat("│ ", i), c.Name)
	}
	for _, p := range r.Pairs {
		row := fmt.Sprintf("%-*s  %-*s ", endsWidth, p.Ends, viaWidth, p.Via)
		for _, c := range r.Cases {
			symbol, code := p.Cell(c.Name).mark()
			if colour {
				symbol = "\x1b[" + code + "m" + symbol + "\x1b[0m"
			}
			row += " " + symbol
		}
		b.WriteString(strings.TrimRight(row, " ") + "\n")
	}
	b.WriteString("\n✓ passed   ✗ failed   ! failed by a known fault of the peer   – unsupported   blank: does not apply\n")

	r.writeReasons(&b, "Unsupported", func(_ Pair, c *Cell) (string, bool) { return c.Reason, c.Status == Unsupported })
	r.writeReasons(&b, "Known faults", func(_ Pair, c *Cell) (string, bool) { return c.KnownFault, c.KnownFault != "" })
	r.writeReasons(&b, "Failed", func(p Pair, c *Cell) (string, bool) {
		return p.Name + ": " + c.Reason, c.Status == Failed && c.KnownFault == ""
	})
	fmt.Fprintf(&b, "\n%v, in %.1f s\n", r.Totals, r.Seconds)
	_, err := io.WriteString(w, b.String())
	return err
}

// writeReasons lists each reason once, with the cases that have it.
func (r *Report) writeReasons(b *strings.Builder, title string, reason func(Pair, *Cell) (string, bool)) {
	var order []string
	cases := map[string][]string{}
	for _, p := range r.Pairs {
		for _, c := range p.Cells {
			text, ok := reason(p, c)
			if !ok || slices.Contains(cases[text], c.Case) {
				continue
			}
			if cases[text] == nil {
				order = append(order, text)
			}
			cases[text] = append(cases[text], c.Case)
		}
	}
	if len(order) > 0 {
		fmt.Fprintf(b, "\n%s\n", title)
	}
	for _, text := range order {
		fmt.Fprintf(b, "  [%s] %s\n", strings.Join(cases[text], ", "), printable.Line(text))
	}
}
