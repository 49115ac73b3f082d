package main

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/bench"
	"github.com/datachannel/datachannel/internal/echo"
)

func benchCommand(ctx context.Context, args ...string) (status int, out, logged string) {
	var stdout, stderr bytes.Buffer
	status = run(ctx, append([]string{"bench"}, args...), streams{nil, &stdout, &stderr})
	return status, stdout.String(), stderr.String()
}

func TestBenchFlags(t *testing.T) {
	all := []bench.Variant{bench.QDC, bench.QDCExt, bench.SCTP, bench.SCTPBBR}
	for line, want := range map[string]bench.Options{
		"": {Variants: all},
		"--size 16k --rtt 50ms --rate 100mbit --loss 1%":       {Variants: all, Size: 16384, Path: &bench.Lossy},
		"--size=16KiB --rtt=0.05s --rate=100M --loss=0.01":     {Variants: all, Size: 16384, Path: &bench.Lossy},
		"--loss 0 --transport QDC":                             {Variants: all[:2], Path: &bench.Loopback},
		"--transport sctp --congestion bbr":                    {Variants: all[3:]},
		"--full --congestion cubic --runs 5 --duration 1500ms": {Variants: all[:3], Full: true, Runs: 5, Duration: 1500 * time.Millisecond},
		"127.0.0.1:9 --insecure":                               {Variants: all, Remote: &bench.Remote{Addr: "127.0.0.1:9", Config: datachannel.Config{InsecureSkipVerify: true}}},
	} {
		var b benchFlags
		if err := b.parse(strings.Fields(line), streams{out: io.Discard}); err != nil || !reflect.DeepEqual(b.options, want) {
			t.Errorf("%q gives %+v, %v; want %+v", line, b.options, err, want)
		}
	}
}

func TestBenchUsageErrors(t *testing.T) {
	for line, want := range map[string]string{
		"--size big":                       "16KiB",
		"--rate 100MB":                     "100Mbit/s",
		"--loss 1":                         "1% or 0.01",
		"--rtt 50":                         "50ms",
		"--duration 0":                     "8s",
		"--runs 0":                         "such as 5",
		"--transport tcp":                  "auto, qdc, sctp",
		"--transport qdc --congestion bbr": "is for SCTP",
		"--full --size 1k":                 "its own sizes",
		"--insecure":                       "address is given",
		"16k":                              "host and port",
		"127.0.0.1:9 127.0.0.1:9":          "at most one address",
		"127.0.0.1:9 --rtt 5ms":            "cannot go with an address",
	} {
		if status, out, logged := benchCommand(t.Context(), strings.Fields(line)...); status != exitUsage || out != "" || !strings.Contains(logged, want) {
			t.Errorf("%q: status %d, %q and %q; want %q", line, status, out, logged, want)
		}
	}
}

// benchReport runs a command line that must succeed.
func benchReport(t *testing.T, args ...string) (r bench.Report, logged string) {
	t.Helper()
	status, out, logged := benchCommand(t.Context(), append(args, "--json")...)
	if err := json.Unmarshal([]byte(out), &r); status != 0 || err != nil || r.Version != bench.Version {
		t.Fatalf("status %d, %v:\n%s%s", status, err, logged, out)
	}
	return r, logged
}

func TestBenchOnAnEmulatedPath(t *testing.T) {
	page := filepath.Join(t.TempDir(), "report.html")
	synctest.Test(t, func(t *testing.T) {
		r, logged := benchReport(t, "--size", "1k", "--rate", "5mbit", "--rtt", "20ms", "--duration", "2s", "--html", page)
		for _, subject := range []string{"qdc", "sctp"} {
			if got := r.Results[0].Cell(subject).Metrics[bench.Goodput].Median; got < 4 || got > 5 {
				t.Errorf("%s has %v of 5 Mbit/s", subject, got)
			}
		}
		if !strings.Contains(logged, "[1/4] throughput/5Mbit,20ms/1KiB") {
			t.Errorf("progress:\n%s", logged)
		}
	})
	if text, err := os.ReadFile(page); !bytes.Contains(text, []byte("5 Mbit/s, 20 ms")) {
		t.Errorf("the page lacks the path: %v", err)
	}

	status, _, logged := benchCommand(t.Context(), "--html", filepath.Join(page, "report.html"))
	if status != exitFailed || strings.Contains(logged, "[1/") {
		t.Errorf("with a file that cannot be made: status %d, %s", status, logged)
	}
}

// benchServer starts an echo server that speaks only SCTP.
func benchServer(t *testing.T) (addr, fingerprint string) {
	l, err := datachannel.Listen("127.0.0.1:0", &datachannel.Config{Transports: []channel.Transport{channel.SCTP}})
	if err != nil {
		t.Fatal(err)
	}
	var tasks sync.WaitGroup
	tasks.Go(func() {
		defer l.Close()
		for {
			conn, err := l.Accept(t.Context())
			if err != nil {
				return
			}
			tasks.Go(func() { _ = echo.Serve(t.Context(), conn) }) // the benchmark closes abruptly
		}
	})
	t.Cleanup(tasks.Wait)
	return l.Addr().String(), l.Fingerprint()
}

func TestBenchAgainstAServer(t *testing.T) {
	addr, fingerprint := benchServer(t)
	r, logged := benchReport(t, addr, "--fingerprint", fingerprint, "--size", "1k", "--runs", "1", "--duration", "500ms")
	if !strings.Contains(logged, "the server takes only sctp") {
		t.Errorf("logged:\n%s", logged)
	}
	for _, result := range r.Results {
		if len(result.Cells) != 1 || len(result.Cell("sctp").Metrics) == 0 || result.Remote != addr {
			t.Errorf("got %+v", result)
		}
	}

	other := strings.Repeat("AB", 32)
	status, out, logged := benchCommand(t.Context(), addr, "--fingerprint", other)
	if status != exitFailed || out != "" || !strings.Contains(logged, "fingerprint") {
		t.Errorf("with a wrong fingerprint: status %d, %q, %q", status, out, logged)
	}
}
