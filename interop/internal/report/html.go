package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"

	"github.com/datachannel/datachannel/internal/printable"
	"github.com/datachannel/datachannel/interop/internal/contract"
)

var (
	//go:embed page.html
	pageSource string
	//go:embed page.css
	pageStyle string
)

// group is a run of columns under one heading.
type group struct {
	Name  string
	Cases []contract.Case
}

// WriteHTML writes the report as one page, which has no script and loads nothing.
func (r *Report) WriteHTML(w io.Writer) error {
	page, err := template.New("page").Funcs(template.FuncMap{
		"style":  func() template.CSS { return template.CSS(pageStyle) },
		"groups": r.groups,
		"faults": r.knownFaults,
		"line":   printable.Line,
		"text":   printable.Text,
		"id":     func(row int, c *Cell) string { return fmt.Sprintf("r%d-%s", row, c.Case) },
		"symbol": func(c *Cell) string { symbol, _ := c.mark(); return symbol },
		"summary": func(c *Cell) string {
			testcase, _ := contract.FindCase(c.Case)
			return testcase.Summary
		},
		"class": func(c *Cell) string {
			if c.KnownFault != "" {
				return "known"
			}
			return string(c.Status)
		},
		"unexplained": func() int { return r.Totals.Failed - r.Totals.Known },
	}).Parse(pageSource)
	if err != nil {
		return err
	}
	return page.Execute(w, r)
}

// knownFaults returns the evidence of each, once.
func (r *Report) knownFaults() (faults []string) {
	for _, p := range r.Pairs {
		for _, c := range p.Cells {
			if c.KnownFault != "" && !slices.Contains(faults, c.KnownFault) {
				faults = append(faults, c.KnownFault)
			}
		}
	}
	return faults
}

func (r *Report) groups() (groups []*group) {
	for i, c := range r.Cases {
		if i == 0 || c.Group != r.Cases[i-1].Group {
			groups = append(groups, &group{Name: c.Group})
		}
		last := groups[len(groups)-1]
		last.Cases = append(last.Cases, c)
	}
	return groups
}
