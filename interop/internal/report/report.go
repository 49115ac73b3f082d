// Package report holds the outcome of a run, and writes it for a terminal, as JSON, as
// a web page and as files. Reasons and logs hold the endpoints' own text, so each of
// these escapes them.
package report

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"github.com/datachannel/datachannel/internal/printable"
	"github.com/datachannel/datachannel/interop/internal/contract"
)

// Version is that of the JSON. It changes when a member goes or changes its meaning.
const Version = 1

// Status is a verdict.
type Status string

// The verdicts.
const (
	Passed      Status = "passed"
	Failed      Status = "failed"
	Unsupported Status = "unsupported"
)

// Report is the matrix.
type Report struct {
	Version int             `json:"version"`
	Started time.Time       `json:"started"`
	Seconds float64         `json:"seconds"`
	Totals  Totals          `json:"totals"`
	Cases   []contract.Case `json:"cases"`
	Pairs   []Pair          `json:"pairs"`
}

// Totals counts cells. Known counts those among Failed that are known faults.
type Totals struct {
	Passed      int `json:"passed"`
	Failed      int `json:"failed"`
	Known       int `json:"knownFaults"`
	Unsupported int `json:"unsupported"`
}

// Pair is a row. It has no cell for a case that has no meaning for it.
type Pair struct {
	Name  string  `json:"name"`
	Ends  string  `json:"ends"`
	Via   string  `json:"via"`
	Cells []*Cell `json:"cells"`
}

// Cell is the outcome of one case for one pair.
type Cell struct {
	Case   string `json:"case"`
	Status Status `json:"status"`
	Reason string `json:"reason"`

	// KnownFault is the evidence that a failure is a peer's own.
	KnownFault string `json:"knownFault,omitempty"`

	Seconds float64 `json:"seconds"`
	Logs    []Log   `json:"logs"`
	KeyLog  string  `json:"keyLog"`

	// Capture is a pcap file, for Save.
	Capture []byte `json:"-"`
}

// Log is the runner's transcript, or a program's standard error.
type Log struct {
	Name string `json:"name"`
	Text string `json:"text"`
}

// Add counts a cell.
func (t *Totals) Add(c *Cell) {
	switch c.Status {
	case Passed:
		t.Passed++
	case Unsupported:
		t.Unsupported++
	case Failed:
		t.Failed++
		if c.KnownFault != "" {
			t.Known++
		}
	}
}

func (t Totals) String() string {
	known := ""
	if t.Known > 0 {
		known = fmt.Sprintf(" (%d by a known fault of the peer)", t.Known)
	}
	return fmt.Sprintf("%d passed, %d failed%s, %d unsupported", t.Passed, t.Failed, known, t.Unsupported)
}

// Cell returns the pair's cell for a case, or nil.
func (p Pair) Cell(testcase string) *Cell {
	for _, c := range p.Cells {
		if c.Case == testcase {
			return c
		}
	}
	return nil
}

// WriteJSON writes the report as one JSON object.
func (r *Report) WriteJSON(w io.Writer) error {
	text, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	text = unescapedControl.ReplaceAllFunc(text, func(b []byte) []byte { return fmt.Appendf(nil, `\u%04x`, bytes.Runes(b)[0]) })
	_, err = w.Write(append(text, '\n'))
	return err
}

// unescapedControl is what JSON leaves as it is, but a terminal obeys.
var unescapedControl = regexp.MustCompile(`[\x{7f}-\x{9f}\x{202a}-\x{202e}\x{2066}-\x{2069}]`)

var notInFileName = regexp.MustCompile(`[^A-Za-z0-9._-]+`)

// Save writes the cell's logs, key log and capture to a directory of their own under dir.
func (c *Cell) Save(dir string, pair Pair) error {
	dir = filepath.Join(dir, notInFileName.ReplaceAllString(pair.Ends+" "+pair.Via, "_"), c.Case)
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	text := fmt.Sprintf("%s: %s\n", c.Status, c.Reason)
	for _, log := range c.Logs {
		text += fmt.Sprintf("\n== %s\n%s", log.Name, log.Text)
	}
	err := errors.Join(
		os.WriteFile(filepath.Join(dir, "log.txt"), []byte(printable.Text(text)), 0o644),
		os.WriteFile(filepath.Join(dir, "keys.log"), []byte(c.KeyLog), 0o644),
	)
	if c.Capture != nil {
		err = errors.Join(err, os.WriteFile(filepath.Join(dir, "path.pcap"), c.Capture, 0o644))
	}
	return err
}
