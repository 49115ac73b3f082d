package interop_test

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/internal/echo"
	"github.com/datachannel/datachannel/interop"
	"github.com/datachannel/datachannel/interop/internal/contract"
	"github.com/datachannel/datachannel/interop/internal/report"
)

// patience is the time limit of the cells that are meant to run into it.
const patience = 12 * time.Second

func TestFaultyEndpointsFail(t *testing.T) {
	// Those that wait for the time limit run at once. The others take turns, so as not to
	// keep those from getting as far as their fault.
	turns := make(chan struct{}, 3)
	var tests sync.WaitGroup
	defer tests.Wait()
	for name, f := range faults {
		tests.Go(func() {
			t.Run(name, func(t *testing.T) {
				pair := cmp.Or(f.ends, "x → ours") + " (qdc-04-ext)"
				if f.ends == "ICE" {
					pair = "x → ours (qdc-04-ext over ICE)"
				}
				o := interop.Options{File: writeFile(t, faulty(name, contract.Ext)), Cross: true, Pairs: exactly(pair), Cases: exactly(f.testcase)}
				if f.waits {
					o.Timeout = patience
				} else {
					turns <- struct{}{}
					defer func() { <-turns }()
				}
				r, err := run(t, o)
				c := r.Pairs[0].Cells[0]
				if !errors.Is(err, interop.ErrFailed) || c.Status != report.Failed || !strings.Contains(c.Reason, f.reason) {
					t.Errorf("got %v, and %s: %s\nwant a failure with %q\n%s", err, c.Status, c.Reason, f.reason, c.Logs)
				}
			})
		})
	}
}

// The cases that the faulty endpoints fail are passed by the same one without its fault.
func TestAnEntryAddsAnImplementation(t *testing.T) {
	e := faulty("", contract.Ext)
	e.Command = []string{e.Command[0], "interop", "endpoint"}
	logs, done := t.TempDir(), 0
	r, err := run(t, interop.Options{
		File: writeFile(t, e), Pairs: exactly("x → ours (qdc-04-ext)"), LogDir: logs,
		Progress: func(n, _, _ int) { done = n },
	})
	expectNoFailure(t, r, err)
	if want := len(contract.Cases); r.Version != 1 || r.Totals != (report.Totals{Passed: want}) || done != want {
		t.Errorf("version %d: %v, with progress up to %d", r.Version, r.Totals, done)
	}
	c := r.Pairs[0].Cell(contract.Handshake)
	if !strings.Contains(c.KeyLog, "CLIENT_TRAFFIC_SECRET_0") || !strings.HasSuffix(c.Reason, "over QUIC") {
		t.Errorf("reason %q, key log %q", c.Reason, c.KeyLog)
	}
	for _, name := range []string{"log.txt", "keys.log", "path.pcap"} {
		if text, err := os.ReadFile(filepath.Join(logs, "x_ours_qdc-04-ext", contract.Handshake, name)); len(text) < 100 {
			t.Errorf("%s has %d bytes: %v", name, len(text), err)
		}
	}
}

func TestUnsupportedIsDeclared(t *testing.T) {
	r, err := run(t, interop.Options{Pairs: regexp.MustCompile(`\(qdc-04( over ICE)?\)`), Cases: exactly("text")})
	if err != nil || r.Totals != (report.Totals{Unsupported: 2}) {
		t.Fatalf("%v, %v", r.Totals, err)
	}
	if got := r.Pairs[0].Cells[0].Reason; got != "ours: qdc-04 has no text messages" {
		t.Errorf("the reason is %q", got)
	}
}

func TestKnownFaultExcusesOnlyItself(t *testing.T) {
	for _, c := range []struct {
		testcase, reason string
		excused          bool
	}{
		{"binary", "never sent", true},
		{"binary", "twice", false},
		{"empty", "never sent", false},
	} {
		e := faulty("corrupts", contract.Draft)
		e.KnownFaults = []knownFault{{[]string{c.testcase}, c.reason, "it flips a bit"}}
		r, err := run(t, interop.Options{File: writeFile(t, e), Pairs: exactly("x → ours (qdc-04)"), Cases: exactly("binary")})
		cell := r.Pairs[0].Cells[0]
		if cell.Status != report.Failed || (err == nil) != c.excused || (cell.KnownFault == "x: it flips a bit") != c.excused {
			t.Errorf("%+v: %v, and %s with the known fault %q", c, err, cell.Status, cell.KnownFault)
		}
	}
}

func TestAnEndpointsTextStaysText(t *testing.T) {
	var table, page, asJSON bytes.Buffer
	logs := t.TempDir()
	_ = interop.Run(t.Context(), interop.Options{
		QDC: must(os.Executable()), JSON: &asJSON,
		File: writeFile(t, faulty("crashes", contract.Draft)), Pairs: exactly("x → ours (qdc-04)"), Cases: exactly("binary"),
		Table: &table, HTML: &page, LogDir: logs,
	})
	file := must(os.ReadFile(filepath.Join(logs, "x_ours_qdc-04", "binary", "log.txt")))
	for name, text := range map[string]string{"table": table.String(), "page": page.String(), "JSON": asJSON.String(), "log": string(file)} {
		if !strings.Contains(text, "alert(1)") || strings.ContainsAny(text, "\x1b\u202e") {
			t.Errorf("the %s:\n%q", name, text)
		}
	}
	if found := regexp.MustCompile(`<script|src=|url\(|href="[^#]`).FindString(page.String()); found != "" {
		t.Errorf("the page has %s", found)
	}
}

func TestMissingProgramFails(t *testing.T) {
	e := faulty("", contract.Draft)
	e.Command = []string{"./no-such-program"}
	r, _ := run(t, interop.Options{File: writeFile(t, e), Pairs: regexp.MustCompile("x →|→ x")})
	for _, p := range r.Pairs {
		for _, c := range p.Cells {
			if c.Status != report.Failed || !strings.Contains(c.Reason, "(x) did not start") {
				t.Errorf("%s, %s: %s: %s", p.Name, c.Case, c.Status, c.Reason)
			}
		}
	}
}

func TestInterruptEndsTheRun(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	o := interop.Options{
		QDC: must(os.Executable()), File: writeFile(t, faulty("hangs", contract.Draft)), Timeout: time.Hour,
		Pairs: regexp.MustCompile(`→ ours \(qdc-04\)`), Cases: exactly("binary"), Jobs: 2,
		Progress: func(int, int, int) { cancel() },
	}
	if err := interop.Run(ctx, o); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestAgainstAnEchoServer(t *testing.T) {
	listener := must(datachannel.Listen("127.0.0.1:0", nil))
	web := httptest.NewServer(&datachannel.OfferHandler{Listener: listener})
	defer web.Close()
	ctx, cancel := context.WithCancel(t.Context())
	var server sync.WaitGroup
	defer server.Wait()
	defer listener.Close()
	defer cancel()
	server.Go(func() {
		for {
			conn, err := listener.Accept(ctx)
			if err != nil {
				return
			}
			server.Go(func() {
				_ = echo.Serve(ctx, conn)
			})
		}
	})

	addr, fingerprint := listener.Addr().String(), listener.Fingerprint()
	r, err := run(t, interop.Options{Echo: addr, EchoFingerprint: fingerprint, EchoProtocol: "sctp"})
	expectNoFailure(t, r, err)
	if r.Totals.Passed < 15 || slices.ContainsFunc(r.Cases, func(c contract.Case) bool { return c.Name == "illegal" }) {
		t.Errorf("%v, of %v", r.Totals, r.Cases)
	}
	r, err = run(t, interop.Options{Echo: web.URL, Cases: exactly("binary")})
	expectNoFailure(t, r, err)

	impostor := datachannel.Fingerprint(must(datachannel.NewCertificate()))
	for _, target := range []string{addr, web.URL} {
		r, _ = run(t, interop.Options{Echo: target, EchoFingerprint: impostor, Cases: exactly("binary")})
		if reason := r.Pairs[0].Cells[0].Reason; r.Totals.Failed != 1 || !strings.Contains(reason, "fingerprint") {
			t.Errorf("%s with another fingerprint: %v: %s", target, r.Totals, reason)
		}
	}
}

func TestBadOptions(t *testing.T) {
	for want, o := range map[string]interop.Options{
		"no cell matches":        {Cases: exactly("none")},
		"needs its fingerprint":  {Echo: "127.0.0.1:9"},
		`"tcp" is not one of`:    {Echo: "127.0.0.1:9", EchoProtocol: "tcp"},
		"one address of this":    {Host: netip.IPv4Unspecified()},
		"no-such-file.json":      {File: "no-such-file.json"},
		"line 1: invalid charac": {File: "interop_test.go"},
	} {
		if err := interop.Run(t.Context(), o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
