package report

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/datachannel/datachannel/internal/bench"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const hostile = "<script>alert(1)</script>\x1b[2J\nforged"

func throughput(path bench.Path, size int, mbps float64) bench.Result {
	work := bench.FromStart(path, size, 8*time.Second)
	cell := func(subject string, wire bench.Wire, x float64) bench.Cell {
		return bench.Cell{Subject: subject, Wire: wire, Metrics: map[bench.Metric]bench.Summary{bench.Goodput: bench.Summarize(x, x-10, x+10)}}
	}
	return bench.Result{Name: work.Name(), Work: work, Runs: 3, Cells: []bench.Cell{
		cell("qdc", bench.Wire{Congestion: "reno", MeanPacketSize: 1450}, mbps),
		cell("sctp", bench.Wire{Congestion: "cubic", PacketSize: 1500}, mbps/2),
	}}
}

func example() *bench.Report {
	pings := bench.Cell{Subject: "qdc", Beside: []string{"sctp"}, Metrics: map[bench.Metric]bench.Summary{bench.P95: bench.Summarize(145)}}
	for p := range 101 {
		pings.Percentiles = append(pings.Percentiles, float64(50+p))
	}
	return &bench.Report{
		Version: bench.Version, Command: "qdc bench " + hostile, Machine: bench.Machine{CPU: hostile, Cores: 2, Load: 5},
		Results: []bench.Result{
			throughput(bench.Loopback, 16<<10, 1200), throughput(bench.Loopback, 64, 100),
			throughput(bench.Far, 1<<10, 80), throughput(bench.WAN, 1<<10, 90), throughput(bench.Lossy, 1<<10, 30),
			{
				Work: bench.Work{Measure: bench.IdleLatency, Remote: hostile}, Runs: 1, Load: 0.25,
				Cells: []bench.Cell{pings, {Subject: "sctp", Error: hostile}},
			},
			{Work: bench.Work{Measure: bench.Setup}, Runs: 1, Cells: []bench.Cell{{Subject: "qdc", Error: "broken"}}},
		},
		Targets: []bench.Verdict{{Row: "a", Met: true}, {Row: "b", Figure: hostile}},
	}
}

func render(t *testing.T, form func(io.Writer, *bench.Report) error, r *bench.Report) string {
	t.Helper()
	var b bytes.Buffer
	if err := form(&b, r); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func TestTable(t *testing.T) {
	text := render(t, Table, example())
	for _, want := range []string{
		`
Throughput, 16 KiB messages: loopback
  (the first 8 s; median of 3 runs)
        control  packet       Mbit/s      min–max
  qdc   reno     mean 1450 B   1,200  1,190–1,210
  sctp  cubic    1500 B          600      590–610
`, "one run; all side by side on separate paths, CPU 25%", "sctp  FAILED: <script>", "qdc  FAILED: broken", "1 of 2 met", "MISSED  b", "busy at the start",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in\n%s", want, text)
		}
	}
	if strings.Contains(text, "\x1b") || strings.Contains(text, "\nforged") {
		t.Errorf("a peer's text is not escaped in %q", text)
	}
}

func TestJSON(t *testing.T) {
	text := render(t, JSON, example())
	var back bench.Report
	if err := json.Unmarshal([]byte(text), &back); err != nil || !reflect.DeepEqual(&back, example()) {
		t.Errorf("read back %+v, %v", back, err)
	}
	compact := strings.Join(strings.Fields(text), "")
	for _, want := range []string{
		`{"version":1,`,
		`"name":"throughput/100Mbit,50ms,1%loss/1KiB","measure":"throughput","path":{"rtt_ns":50000000,"rate_bps":100000000,"loss":0.01},"size_bytes":1024,"duration_ns":8000000000,"runs":3`,
		`{"subject":"sctp","congestion":"cubic","packet_bytes":1500,"metrics":{"goodput_mbps":{"median":600,"min":590,"max":610,"runs":[600,590,610]}}}`,
	} {
		if !strings.Contains(compact, want) {
			t.Errorf("no %s in %s", want, compact)
		}
	}
}

func TestHTML(t *testing.T) {
	page := render(t, HTML, example())
	for _, want := range []string{"1,190–1,210", "&lt;script&gt;", "1 of 2 met", "failed: broken", "width:50.0%;background:#e8820c"} {
		if !strings.Contains(page, want) {
			t.Errorf("no %q in the page", want)
		}
	}
	if n := strings.Count(page, "<svg "); n != 4 {
		t.Errorf("%d plots, want 4", n)
	}
	if found := regexp.MustCompile(`<script|src=|href=|url\(|@import|ZgotmplZ|NaN`).FindString(page); found != "" {
		t.Errorf("the page has %q", found)
	}
	if page := render(t, HTML, new(bench.Report)); strings.Contains(page, "<svg") {
		t.Error("an empty report has a plot")
	}
}

func TestSweepsCompareLikeWithLike(t *testing.T) {
	want := map[string][]string{
		"throughput-by-size": {"64 B", "100", "16 KiB", "1200"},
		"goodput-by-loss":    {"0%", "90", "1%", "30"},
		"goodput-by-rtt":     {"50 ms", "90", "150 ms", "80"},
	}
	for _, p := range plots(example())[:3] {
		var got []string
		for i, s := range p.steps {
			got = append(got, s.label+s.note, strconv.Itoa(int(p.series[0].points[i].Median)))
		}
		if !slices.Equal(got, want[p.file]) {
			t.Errorf("%s has %v, want %v", p.file, got, want[p.file])
		}
	}
	r := example()
	r.Results[4].Duration = time.Second
	if steps := plots(r)[1].steps; steps[0].note != "the first 8 s" || steps[1].note != "the first 1 s" {
		t.Errorf("unlike runs are not marked: %v", steps)
	}
}

func TestBarsAreToScale(t *testing.T) {
	var heights []float64
	for _, m := range regexp.MustCompile(`height="([\d.]+)" rx="2"`).FindAllStringSubmatch(plots(example())[0].svg(), -1) {
		h, _ := strconv.ParseFloat(m[1], 64)
		heights = append(heights, h)
	}
	if len(heights) != 4 {
		t.Fatalf("bars %v", heights)
	}
	for i, mbps := range []float64{100, 50, 1200, 600} {
		if off := heights[i] - heights[2]*mbps/1200; off < -0.1 || off > 0.1 || heights[i] > plotHeight {
			t.Errorf("bars %v", heights)
		}
	}
}

func TestFiles(t *testing.T) {
	dir := t.TempDir()
	o := Output{HTMLFile: filepath.Join(dir, "r.html"), JSONFile: filepath.Join(dir, "r.json"), SVGDir: filepath.Join(dir, "plots")}
	if err := errors.Join(os.WriteFile(o.JSONFile, []byte("old"), 0o600), o.Check()); err != nil {
		t.Fatal(err)
	}
	old, _ := os.ReadFile(o.JSONFile)
	if _, err := os.Stat(o.HTMLFile); err == nil || string(old) != "old" {
		t.Errorf("Check changed the files: %v, %q", err, old)
	}
	if (Output{HTMLFile: filepath.Join(dir, "absent", "r.html")}).Check() == nil {
		t.Error("a file that cannot be made passed")
	}

	r := example()
	for size := 128; size < 16<<10; size *= 2 { // enough for lines
		r.Results = append(r.Results, throughput(bench.Loopback, size, 500))
	}
	if err := o.Write(io.Discard, r); err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{
		"r.html": "<!doctype", "r.json": `"version"`, "plots/throughput-by-size.svg": "<circle", "plots/goodput-by-loss.svg": "90.0",
		"plots/goodput-by-rtt.svg": "150 ms", "plots/latency-idle-remote.svg": "<polyline",
	} {
		data, err := os.ReadFile(filepath.Join(dir, name))
		if err == nil && strings.HasSuffix(name, ".svg") {
			err = xml.Unmarshal(data, new(struct{}))
		}
		if err != nil || !bytes.Contains(data, []byte(want)) {
			t.Errorf("%s: want %q: %v", name, want, err)
		}
	}
}
