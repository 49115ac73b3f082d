// Package report shows a benchmark's report: as a table for a terminal, as JSON, as
// one self-contained HTML page, and as SVG plots.
package report

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/datachannel/datachannel/internal/bench"
)

// Output says which forms of a report are wanted.
type Output struct {
	// JSON puts JSON in place of the table.
	JSON bool
	// HTMLFile and JSONFile, if set, get those forms as well, and SVGDir the plots.
	HTMLFile, JSONFile, SVGDir string
}

// Check fails if a file cannot be written, which is better known before a long run
// than after it. It leaves existing files as they are.
func (o Output) Check() error {
	if o.SVGDir != "" {
		if err := os.MkdirAll(o.SVGDir, 0o777); err != nil {
			return err
		}
	}
	for _, name := range []string{o.HTMLFile, o.JSONFile} {
		if name == "" {
			continue
		}
		_, absent := os.Lstat(name)
		f, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE, 0o666)
		if err != nil {
			return err
		}
		if err := f.Close(); err != nil {
			return err
		}
		if errors.Is(absent, os.ErrNotExist) {
			_ = os.Remove(name) // at worst it stays empty until Write
		}
	}
	return nil
}

// Write prints the table or JSON to w, and writes the files.
func (o Output) Write(w io.Writer, r *bench.Report) error {
	show := Table
	if o.JSON {
		show = JSON
	}
	errs := []error{show(w, r), writeFile(o.HTMLFile, HTML, r), writeFile(o.JSONFile, JSON, r)}
	if o.SVGDir != "" {
		for _, p := range plots(r) {
			errs = append(errs, os.WriteFile(filepath.Join(o.SVGDir, p.file+".svg"), []byte(p.svg()), 0o666))
		}
	}
	return errors.Join(errs...)
}

func writeFile(name string, form func(io.Writer, *bench.Report) error, r *bench.Report) error {
	if name == "" {
		return nil
	}
	var b bytes.Buffer
	if err := form(&b, r); err != nil {
		return err
	}
	return os.WriteFile(name, b.Bytes(), 0o666)
}

// JSON writes the report in the form that docs/benchmark.md describes.
func JSON(w io.Writer, r *bench.Report) error {
	e := json.NewEncoder(w)
	e.SetIndent("", "  ")
	return e.Encode(r)
}

// ProgressLine describes what is about to run.
func ProgressLine(p bench.Progress) string {
	return fmt.Sprintf("[%d/%d] %s, run %d of %d, about %v left",
		p.Row, p.Rows, p.Work.Name(), p.Run, p.Runs, max(time.Second, p.Left.Round(time.Second)))
}
