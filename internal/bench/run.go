package bench

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/datachannel/datachannel/internal/bench/units"
)

// Plan is the rows of a run.
type Plan struct {
	Rows []Row
	// Budget, if set, bounds the whole run. Repeats are left out to keep it, and what
	// is unfinished at its end fails.
	Budget time.Duration
}

// Estimate returns roughly how long the plan takes.
func (p Plan) Estimate() (d time.Duration) {
	for _, r := range p.Rows {
		d += r.round() * time.Duration(r.Runs)
	}
	return d
}

// Progress says what is about to run.
type Progress struct {
	// Row counts from 1 to Rows, and Run from 1 to Runs.
	Row, Rows, Run, Runs int
	Work                 Work
	// Left is roughly how long the rest of the plan takes.
	Left time.Duration
}

// Run carries out the plan, and calls progress before each run of each row.
//
// A subject that fails has the error in its cell, and the others go on. If ctx ends,
// the report has the rows that were finished. In both cases there is an error too.
func Run(ctx context.Context, plan Plan, progress func(Progress)) (*Report, error) {
	r := &runner{Plan: plan, progress: progress, start: time.Now()}
	report := &Report{Version: Version, Started: r.start.UTC().Truncate(time.Second), Machine: thisMachine(), Results: []Result{}}
	budgeted := ctx
	if plan.Budget > 0 {
		var cancel context.CancelFunc
		budgeted, cancel = context.WithTimeoutCause(ctx, plan.Budget, fmt.Errorf("the run's %s were over", units.Duration(plan.Budget)))
		defer cancel()
	}
	for i := range plan.Rows {
		result := r.runRow(budgeted, i)
		if ctx.Err() != nil {
			r.failure = context.Cause(ctx)
			break
		}
		report.Results = append(report.Results, result)
	}
	report.Seconds = time.Since(r.start).Seconds()
	return report, r.failure
}

type runner struct {
	Plan
	progress func(Progress)
	start    time.Time
	failure  error // the first
}

// tally gathers the runs of one subject.
type tally struct {
	subject Subject
	samples []sample
	err     error
}

func (r *runner) runRow(ctx context.Context, index int) Result {
	row := &r.Rows[index]
	result := Result{Name: row.Name(), Work: row.Work}
	turns := make([][]*tally, len(row.Turns))
	for i, turn := range row.Turns {
		for _, subject := range turn {
			turns[i] = append(turns[i], &tally{subject: subject})
		}
	}
	var took time.Duration
	for run := 0; run < row.Runs && (run == 0 || r.affords(index, took)); run++ {
		start := time.Now()
		left := Plan{Rows: r.Rows[index:]}.Estimate() - row.round()*time.Duration(run)
		r.progress(Progress{index + 1, len(r.Rows), run + 1, row.Runs, row.Work, left})
		// Each run starts with another subject, so that none always follows the same
		// pause or warm-up. All get the same seed, and with it the same losses.
		for i := range turns {
			result.Load = max(result.Load, runTurn(ctx, row, turns[(i+run)%len(turns)], uint64(run+1)))
		}
		result.Runs, took = run+1, time.Since(start)
	}
	for _, turn := range turns {
		for _, t := range turn {
			if t.err != nil && r.failure == nil {
				r.failure = fmt.Errorf("%s, %s: %w", result.Name, t.subject.Name, t.err)
			}
			result.Cells = append(result.Cells, t.cell(turn))
		}
	}
	result.compareWithStream()
	return result
}

// affords reports whether the budget has room for one more run of a row, and one of
// each later row, if every turn is as late as those of the run that took so long.
func (r *runner) affords(index int, took time.Duration) bool {
	late := max(0, took-r.Rows[index].round()) / time.Duration(len(r.Rows[index].Turns))
	var need time.Duration
	for _, row := range r.Rows[index:] {
		need += row.round() + late*time.Duration(len(row.Turns))
	}
	return r.Budget == 0 || time.Since(r.start)+need+need/10+r.Budget/30 <= r.Budget
}

// runTurn returns the CPU load if subjects ran side by side.
func runTurn(ctx context.Context, row *Row, turn []*tally, seed uint64) (load float64) {
	runtime.GC() // nobody pays for the garbage of the turn before
	start, cpu := time.Now(), cpuTime()
	var all sync.WaitGroup
	for _, t := range turn {
		if t.err == nil {
			t.err = context.Cause(ctx)
		}
		if t.err != nil {
			continue
		}
		all.Go(func() {
			var s sample
			s, t.err = runTrial(ctx, row, t.subject, seed)
			if len(turn) > 1 { // these are the whole process's
				delete(s.values, CPU)
				delete(s.values, Allocations)
			}
			t.samples = append(t.samples, s)
		})
	}
	all.Wait()
	if elapsed := time.Since(start); len(turn) > 1 && elapsed > 0 {
		return float64(cpuTime()-cpu) / float64(elapsed) / float64(runtime.GOMAXPROCS(0))
	}
	return 0
}

// cell has no figures if any run failed, since those of the others would flatter.
func (t *tally) cell(turn []*tally) Cell {
	c := Cell{Subject: t.subject.Name}
	if t.err != nil {
		c.Error = t.err.Error()
		return c
	}
	for _, other := range turn {
		if other != t {
			c.Beside = append(c.Beside, other.subject.Name)
		}
	}
	values := map[Metric][]float64{}
	var delays []time.Duration
	for _, s := range t.samples {
		c.Wire, delays = s.wire, append(delays, s.delays...)
		for metric, value := range s.values {
			values[metric] = append(values[metric], value)
		}
	}
	c.Metrics = map[Metric]Summary{}
	for metric, runs := range values {
		c.Metrics[metric] = Summarize(runs...)
	}
	slices.Sort(delays)
	for p := 0; p <= 100 && len(delays) > 0; p++ {
		c.Percentiles = append(c.Percentiles, quantile(delays, float64(p)/100))
	}
	return c
}

// compareWithStream divides QDC by its ceiling, run by run and median by median.
func (r *Result) compareWithStream() {
	ceiling := r.Cell(QUICStreamName)
	if ceiling == nil || ceiling.Error != "" {
		return
	}
	for _, v := range []Variant{QDC, QDCExt} {
		if c := r.Cell(string(v)); c != nil && c.Error == "" {
			ratios := slices.Clone(c.Metrics[Goodput].Runs)
			for i := range ratios {
				ratios[i] /= ceiling.Metrics[Goodput].Runs[i]
			}
			s := Summarize(ratios...)
			s.Median = c.Metrics[Goodput].Median / ceiling.Metrics[Goodput].Median
			c.Metrics[OfQUICStream] = s
		}
	}
}
