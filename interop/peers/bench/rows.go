package main

import (
	"slices"
	"time"

	"github.com/datachannel/datachannel/internal/bench"
)

// targetRuns is the least number of runs whose median the targets accept.
const targetRuns = 5

// The work that the targets are defined on.
var (
	loopback64B    = bench.Flat(bench.Loopback, 64, time.Second)
	loopback1KiB   = bench.Flat(bench.Loopback, 1<<10, time.Second)
	loopback16KiB  = bench.Flat(bench.Loopback, 16<<10, time.Second)
	loopback256KiB = bench.Flat(bench.Loopback, 256<<10, time.Second)

	wan   = bench.FromStart(bench.WAN, 1<<10, bench.PathWindow)
	far   = bench.FromStart(bench.Far, bench.BulkSize, bench.PathWindow)
	lossy = bench.FromStart(bench.Lossy, bench.BulkSize, bench.PathWindow)

	ping  = bench.Work{Measure: bench.LoadedLatency, Path: bench.WAN, Size: bench.BulkSize, Duration: 4 * time.Second}
	setup = bench.Work{Measure: bench.Setup, Path: bench.WAN}
)

// rows returns a row for every target.
func rows() []bench.Row {
	qdc, ext, sctp, bbr := bench.QDC.Direct(), bench.QDCExt.Direct(), bench.SCTP.Direct(), bench.SCTPBBR.Direct()
	stream, plain, tuned := bench.QUICStream(), pion(false), pion(true)
	small := bench.Apart(qdc, ext, sctp, plain, tuned)
	large := bench.Apart(qdc, bench.QDC.ByNextReader(), sctp, plain, tuned, stream, bench.DTLS())
	// Pion needs much of two cores to fill 100 Mbit/s, so it runs alone. Under loss
	// only BBR comes near that rate.
	filling := [][]bench.Subject{{qdc, sctp}, {plain}, {tuned}}

	all := []bench.Row{
		{Work: loopback64B, Turns: small},
		{Work: loopback1KiB, Turns: small},
		{Work: loopback16KiB, Turns: large},
		{Work: loopback256KiB, Turns: large},
		{Work: wan, Turns: filling},
		{Work: far, Turns: filling},
		{Work: lossy, Turns: bench.Together(qdc, sctp, bbr, plain, tuned, stream)},
		{Work: ping, Turns: filling},
		{Work: setup, Turns: bench.Apart(qdc, sctp, bench.QDC.OverICE(), bench.SCTP.OverICE(), plain)},
	}
	return append(all, bench.MemoryRows(targetRuns, qdc, sctp)...)
}

// plan narrows the rows to those that the flags select.
func (o *options) plan() (p bench.Plan) {
	for _, row := range rows() {
		var turns [][]bench.Subject
		for _, turn := range row.Turns {
			turn = slices.DeleteFunc(slices.Clone(turn), func(s bench.Subject) bool { return !o.subjects.MatchString(s.Name) })
			if len(turn) > 0 {
				turns = append(turns, turn)
			}
		}
		if row.Turns = turns; len(turns) > 0 && o.rows.MatchString(row.Name()) {
			p.Rows = append(p.Rows, row)
		}
	}
	p.Override(o.runs, o.duration)
	return p
}

func subjectNames(row bench.Row) (names []string) {
	for _, s := range slices.Concat(row.Turns...) {
		names = append(names, s.Name)
	}
	return names
}
