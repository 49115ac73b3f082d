package bench

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestSubjectsAlternateAndAreSummarized(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var order string
		costs := []time.Duration{ms, 4 * ms, 2 * ms}
		run := -1
		uneven := ideal{name: string(QDC), cost: func(int) time.Duration { return costs[run] }, started: func() { order += "q"; run++ }}
		ceiling := ideal{name: QUICStreamName, cost: each(ms), started: func() { order += "s" }}
		work := Flat(Loopback, 1000, 4*time.Second)
		r, err := runRows(t, Row{work, Apart(uneven.subject(), ceiling.subject()), 3})
		if err != nil || order != "qssqqs" {
			t.Fatalf("order %s, error %v", order, err)
		}
		c := r.Results[0].Cells[0]
		expect(t, c, Goodput, 3.99, 4.01)
		expect(t, c, OfQUICStream, 0.49, 0.51)
		expect(t, c, Allocations, 1, 20) // the fake copies each message
		if s := c.Metrics[Goodput]; s.Min != s.Runs[1] || s.Max != s.Runs[0] || len(s.Runs) != 3 {
			t.Errorf("got %+v", s)
		}
	})
}

func TestSideBySideIsDeclared(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := ideal{name: "a", cost: each(ms)}, ideal{name: "b", cost: each(ms)}
		r, err := runRows(t, Row{FromStart(WAN, 1000, time.Second), Together(a.subject(), b.subject()), 1})
		if err != nil || r.Seconds > 1.1 {
			t.Fatalf("took %v s: %v", r.Seconds, err)
		}
		c := r.Results[0].Cells[0]
		_, cpu := c.Metrics[CPU]
		_, allocs := c.Metrics[Allocations]
		if !slices.Equal(c.Beside, []string{"b"}) || cpu || allocs {
			t.Errorf("got %+v, want b beside it and nothing that they share", c)
		}
	})
}

func TestBudget(t *testing.T) {
	slow := func(d time.Duration) Plan {
		row := Row{FromStart(Loopback, 1000, time.Second), Apart(ideal{connect: d, cost: each(ms)}.subject()), 3}
		return Plan{Rows: []Row{row, row}, Budget: 10 * time.Second}
	}
	for delay, want := range map[time.Duration][2]int{0: {3, 3}, time.Second: {3, 1}, 3 * time.Second: {1, 1}, 5 * time.Second: {1, 1}} {
		virtually(t, delay.String(), func(t *testing.T) {
			r, err := Run(t.Context(), slow(delay), func(Progress) {})
			if got := [2]int{r.Results[0].Runs, r.Results[1].Runs}; got != want {
				t.Errorf("runs %v, want %v", got, want)
			}
			if overran := delay == 5*time.Second; overran != (err != nil) || overran != (r.Results[1].Cells[0].Error != "") {
				t.Errorf("got %v and %+v", err, r.Results[1])
			}
		})
	}
}

func TestInterruptKeepsFinishedRows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		row := Row{FromStart(WAN, 1000, time.Second), Apart(ideal{cost: each(ms)}.subject()), 1}
		ctx, cancel := context.WithTimeout(t.Context(), 1500*ms)
		defer cancel()
		r, err := Run(ctx, Plan{Rows: []Row{row, row, row}}, func(Progress) {})
		if !errors.Is(err, context.DeadlineExceeded) || len(r.Results) != 1 || r.Seconds > 1.6 {
			t.Errorf("%d results after %v s: %v", len(r.Results), r.Seconds, err)
		}
	})
}

func TestQuantiles(t *testing.T) {
	var delays []time.Duration
	for i := range 100 {
		delays = append(delays, time.Duration(i+1)*ms)
	}
	for p := range 101 {
		if got := quantile(delays, float64(p)/100); got != float64(max(p, 1)) {
			t.Errorf("percentile %d is %v", p, got)
		}
	}
	if s := Summarize(4, 1, 3, 2); s.Median != 2.5 || s.Min != 1 || s.Max != 4 {
		t.Errorf("got %+v", s)
	}
}

// outline returns the subjects of each row by its name.
func outline(t *testing.T, p Plan) map[string]string {
	rows := map[string]string{}
	for _, row := range p.Rows {
		var turns []string
		for _, turn := range row.Turns {
			var names []string
			for _, s := range turn {
				names = append(names, s.Name)
			}
			turns = append(turns, strings.Join(names, "+"))
		}
		if rows[row.Name()] != "" || len(turns) == 0 || turns[0] == "" {
			t.Errorf("row %s is repeated or empty", row.Name())
		}
		rows[row.Name()] = strings.Join(turns, " ")
	}
	return rows
}

func TestPlans(t *testing.T) {
	for _, c := range []struct {
		options       Options
		row, subjects string
	}{
		{Options{}, "throughput/loopback/16KiB", "qdc sctp quic-stream dtls"},
		{Options{}, "throughput/100Mbit,50ms/1KiB", "qdc+sctp"},
		{Options{Variants: []Variant{QDC, QDCExt}}, "throughput/loopback/16KiB", "qdc quic-stream"},
		{Options{Variants: []Variant{SCTPBBR}}, "throughput/100Mbit,50ms,1%loss/1KiB", "sctp-bbr"},
		{Options{Variants: []Variant{SCTPBBR}}, "setup/100Mbit,50ms", "sctp-bbr sctp-bbr-ice"},
		{Options{Size: 100}, "throughput/loopback/100B", "qdc qdc-04-ext sctp quic-stream dtls"},
		{Options{Path: &Path{RTT: 20 * ms}}, "throughput/20ms/16KiB", "qdc sctp sctp-bbr quic-stream"},
		{Options{Path: &Lossy}, "timed/100Mbit,50ms,1%loss", "qdc+qdc-04-ext+sctp"},
		{Options{Full: true}, "connections/loopback/1000", "qdc sctp"},
		{Options{Remote: &Remote{Addr: "127.0.0.1:1"}}, "throughput/remote/16KiB", "qdc qdc-04-ext sctp"},
	} {
		if rows := outline(t, c.options.Plan()); rows[c.row] != c.subjects {
			t.Errorf("%+v: want %s in %s of %v", c.options, c.subjects, c.row, rows)
		}
	}

	quick := Options{}.Plan()
	if quick.Budget == 0 || quick.Budget >= 30*time.Second || quick.Estimate() > quick.Budget*9/10 {
		t.Errorf("the quick plan needs %v of %v", quick.Estimate(), quick.Budget)
	}
	if !slices.ContainsFunc(quick.Rows, func(r Row) bool { return r.Work == FromStart(WAN, 1<<10, 8*time.Second) }) {
		t.Error("the quick plan lacks the first 8 s at 50 ms")
	}
	longer := Options{Runs: 7, Duration: time.Minute}.Plan()
	if first := longer.Rows[0]; longer.Budget != 0 || first.Runs != 7 || first.Duration != time.Minute {
		t.Errorf("got %+v within %v", first, longer.Budget)
	}
}
