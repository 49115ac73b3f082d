package bench

import (
	"cmp"
	"slices"
	"time"
)

const (
	// quickBudget leaves a second of the promised 30 for starting and printing.
	quickBudget = 29 * time.Second
	// PathWindow is the time over which the targets on emulated paths are defined.
	PathWindow = 8 * time.Second
	// BulkSize is the usual size of a piece of a file.
	BulkSize = 16 << 10
	// lightRate is up to where a few subjects side by side leave two cores half idle.
	lightRate = 100e6
)

// Options choose and adjust a plan. The zero value gives the quick plan.
type Options struct {
	// Variants, if set, are the only ones measured.
	Variants []Variant
	// Full asks for every size on loopback, and sweeps of loss and round-trip time.
	Full bool
	// Size and Path, if either is set, ask for that point alone.
	Size int
	Path *Path
	// Remote, if set, is measured instead of a listener in this process.
	Remote *Remote
	// Runs and Duration, if set, replace those of every row.
	Runs     int
	Duration time.Duration
}

// Plan returns the plan that the options describe.
func (o Options) Plan() Plan {
	var p Plan
	switch {
	case o.Remote != nil:
		p.Rows = o.remote()
	case o.Full:
		p.Rows = o.full()
	case o.Size > 0 || o.Path != nil:
		p.Rows = o.point()
	default:
		p.Rows = o.quick()
		if o.Runs == 0 && o.Duration == 0 {
			p.Budget = quickBudget
		}
	}
	p.Override(o.Runs, o.Duration)
	return p
}

// Override gives every row that many runs, and every timed row that duration. Zero
// changes nothing.
func (p Plan) Override(runs int, duration time.Duration) {
	for i := range p.Rows {
		row := &p.Rows[i]
		row.Runs = cmp.Or(runs, row.Runs)
		if row.Duration > 0 {
			row.Duration = cmp.Or(duration, row.Duration)
		}
	}
}

// choose narrows a row's variants to those asked for. BBR stands in for CUBIC where
// only it was asked for.
func (o Options) choose(wanted ...Variant) (chosen []Variant) {
	if o.Variants == nil {
		return wanted
	}
	for _, v := range wanted {
		if v == SCTP && !slices.Contains(o.Variants, SCTP) {
			v = SCTPBBR
		}
		if slices.Contains(o.Variants, v) && !slices.Contains(chosen, v) {
			chosen = append(chosen, v)
		}
	}
	return chosen
}

func subjects(variants []Variant, subject func(Variant) Subject) (all []Subject) {
	for _, v := range variants {
		all = append(all, subject(v))
	}
	return all
}

func (o Options) direct(wanted ...Variant) []Subject {
	return subjects(o.choose(wanted...), Variant.Direct)
}

// withCeilings adds the ceiling of each transport that is measured.
func (o Options) withCeilings(path Path, wanted ...Variant) []Subject {
	all := o.direct(wanted...)
	if len(o.choose(QDC)) > 0 {
		all = append(all, QUICStream())
	}
	if len(o.choose(SCTP)) > 0 && path == Loopback {
		all = append(all, DTLS())
	}
	return all
}

// Flat returns throughput work that the CPU bounds, in its steady state.
func Flat(path Path, size int, d time.Duration) Work {
	return Work{Measure: Throughput, Path: path, Size: size, WarmUp: d / 4, Duration: d}
}

// FromStart returns throughput work that counts from the first Send, slow start
// included.
func FromStart(path Path, size int, d time.Duration) Work {
	return Work{Measure: Throughput, Path: path, Size: size, Duration: d}
}

func (o Options) setupRow(path Path, runs int) Row {
	both := o.choose(QDC, SCTP)
	all := append(subjects(both, Variant.Direct), subjects(both, Variant.OverICE)...)
	return Row{Work{Measure: Setup, Path: path}, Apart(all...), runs}
}

func (o Options) quick() []Row {
	const ms = time.Millisecond
	both, near := o.direct(QDC, SCTP), Path{RTT: 10 * ms, Rate: WAN.Rate}
	return []Row{
		{Flat(Loopback, BulkSize, 320*ms), Apart(o.withCeilings(Loopback, QDC, SCTP)...), 3},
		{Flat(Loopback, 64, 200*ms), Apart(o.direct(QDC, QDCExt, SCTP)...), 3},
		{FromStart(near, 1<<10, time.Second), Together(both...), 1},
		{FromStart(WAN, 1<<10, PathWindow), Together(both...), 1},
		{FromStart(Lossy, 1<<10, 2*time.Second), Together(o.direct(QDC, SCTP, SCTPBBR)...), 1},
		{Work{Measure: IdleLatency, Path: WAN, Duration: 300 * ms}, Together(both...), 1},
		{Work{Measure: LoadedLatency, Path: WAN, Size: BulkSize, Duration: 2 * time.Second}, Together(both...), 1},
		{Work{Measure: Timed, Path: Lossy, Duration: time.Second}, Together(both...), 1},
		o.setupRow(WAN, 1),
	}
}

// turns puts subjects side by side, two at a time, if the path keeps them far from
// the CPU's limit.
func turns(path Path, size int, all []Subject) [][]Subject {
	if path.Rate == 0 || path.Rate > lightRate || size < 1<<10 {
		return Apart(all...)
	}
	return slices.Collect(slices.Chunk(all, 2))
}

func (o Options) throughputRow(path Path, size, runs int) Row {
	if path == Loopback {
		return Row{Flat(path, size, time.Second), Apart(o.withCeilings(path, QDC, QDCExt, SCTP)...), runs}
	}
	work := FromStart(path, size, PathWindow)
	if path.RTT <= LAN.RTT && path.Loss == 0 && (path.Rate == 0 || path.Rate > lightRate) {
		work = Flat(path, size, time.Second)
	}
	return Row{work, turns(path, size, o.withCeilings(path, QDC, SCTP, SCTPBBR)), runs}
}

func (o Options) latencyRows(path Path, size, runs int) []Row {
	all := o.direct(QDC, SCTP)
	idle := Together(all...)
	if path.RTT <= LAN.RTT {
		idle = Apart(all...) // they would wait for each other's wake-ups
	}
	return []Row{
		{Work{Measure: IdleLatency, Path: path, Duration: time.Second}, idle, runs},
		{Work{Measure: LoadedLatency, Path: path, Size: size, Duration: max(time.Second, 60*path.RTT)}, turns(path, size, all), runs},
	}
}

func (o Options) timedRow(path Path, runs int) Row {
	return Row{Work{Measure: Timed, Path: path, Duration: 4 * time.Second}, Together(o.direct(QDC, QDCExt, SCTP)...), runs}
}

func (o Options) point() []Row {
	path, size := *cmp.Or(o.Path, &Loopback), cmp.Or(o.Size, BulkSize)
	bulk, runs := o.throughputRow(path, size, 3), 3
	if bulk.WarmUp == 0 {
		bulk.Runs, runs = 1, 1 // the path sets the figures, and each run is long
	}
	rows := append([]Row{bulk}, o.latencyRows(path, size, runs)...)
	if path.Loss > 0 {
		rows = append(rows, o.timedRow(path, runs))
	}
	return append(rows, o.setupRow(path, 3))
}

// sizes go from a game's input to the largest message that Chromium takes.
var sizes = []int{64, 256, 1 << 10, 4 << 10, BulkSize, 64 << 10, 256 << 10}

func (o Options) full() (rows []Row) {
	const runs = 3
	for _, size := range sizes {
		rows = append(rows, o.throughputRow(Loopback, size, runs))
	}
	lossy := func(loss float64) Path { return Path{WAN.RTT, WAN.Rate, loss} }
	for _, path := range []Path{LAN, {RTT: 10 * time.Millisecond, Rate: WAN.Rate}, WAN, Far, lossy(0.001), Lossy, lossy(0.05)} {
		rows = append(rows, o.throughputRow(path, BulkSize, runs))
	}
	for _, path := range []Path{Loopback, LAN, WAN, Far} {
		rows = append(rows, o.latencyRows(path, BulkSize, runs)...)
	}
	rows = append(rows, o.timedRow(Lossy, runs), o.timedRow(lossy(0.05), runs), o.setupRow(WAN, runs))
	return append(rows, MemoryRows(runs, o.direct(QDC, SCTP)...)...)
}

// MemoryRows returns the rows of scaling and of streaming. They read the whole
// process's heap, so each subject runs alone.
func MemoryRows(runs int, all ...Subject) (rows []Row) {
	for _, work := range []Work{
		{Measure: Channels, Count: 1000}, {Measure: Channels, Count: 10000},
		{Measure: Connections, Count: 100}, {Measure: Connections, Count: 1000},
		{Measure: Streaming, Size: 1 << 30},
	} {
		rows = append(rows, Row{work, Apart(all...), runs})
	}
	return rows
}

// remote runs one subject at a time, since all share the one real path.
func (o Options) remote() (rows []Row) {
	all := Apart(subjects(o.choose(QDC, QDCExt, SCTP), func(v Variant) Subject { return v.against(*o.Remote) })...)
	add := func(w Work, runs int) {
		w.Remote = o.Remote.Addr
		rows = append(rows, Row{w, all, runs})
	}
	bulk := cmp.Or(o.Size, BulkSize)
	chosen := []int{bulk}
	if o.Full {
		chosen = sizes
	}
	for _, size := range chosen {
		add(Flat(Loopback, size, 1600*time.Millisecond), 3)
	}
	add(Work{Measure: IdleLatency, Duration: 500 * time.Millisecond}, 1)
	add(Work{Measure: LoadedLatency, Size: bulk, Duration: 1500 * time.Millisecond}, 1)
	add(Work{Measure: Setup}, 3)
	return rows
}
