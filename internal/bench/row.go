package bench

import (
	"fmt"
	"strings"
	"time"

	"github.com/datachannel/datachannel/internal/bench/units"
)

// Measure is a kind of experiment.
type Measure string

// The measures.
const (
	// Throughput keeps one reliable, ordered channel full of messages of Size.
	Throughput Measure = "throughput"
	// IdleLatency times the round trips of pings.
	IdleLatency Measure = "latency-idle"
	// LoadedLatency does so while another channel is kept full of messages of Size.
	LoadedLatency Measure = "latency-loaded"
	// Timed counts the messages that arrive within their lifetime.
	Timed Measure = "timed"
	// Setup times a new connection until its first message has arrived.
	Setup Measure = "setup"
	// Channels and Connections find what each of Count idle ones costs.
	Channels    Measure = "channels"
	Connections Measure = "connections"
	// Streaming watches the heap during one message of Size.
	Streaming Measure = "streaming"
)

// Work is what a row has each of its subjects do.
type Work struct {
	Measure Measure `json:"measure"`
	Path    Path    `json:"path"`
	Size    int     `json:"size_bytes,omitempty"`
	Count   int     `json:"count,omitempty"`

	// WarmUp comes before the Duration of a Throughput, and is not counted.
	WarmUp   time.Duration `json:"warm_up_ns,omitempty"`
	Duration time.Duration `json:"duration_ns,omitempty"`

	// Remote is the address of the echo server, if there is one. Path is then zero.
	Remote string `json:"remote,omitempty"`
}

// Row is some work and those who do it.
type Row struct {
	Work
	// Turns come one after another. The subjects of one turn run side by side, each
	// on a path of its own.
	Turns [][]Subject
	Runs  int
}

// Apart gives each subject a turn of its own, as work that the CPU bounds needs.
func Apart(subjects ...Subject) (turns [][]Subject) {
	for _, s := range subjects {
		turns = append(turns, []Subject{s})
	}
	return turns
}

// Together gives the subjects one turn, for work that leaves the CPU mostly idle.
func Together(subjects ...Subject) [][]Subject { return [][]Subject{subjects} }

// Name identifies the work, as in "throughput/100Mbit,50ms/1KiB".
func (w Work) Name() string {
	where := strings.NewReplacer(" ", "", "/s", "", "no rate limit, ", "").Replace(w.Path.String())
	if w.Remote != "" {
		where = "remote"
	}
	name := string(w.Measure) + "/" + where
	if w.Size > 0 {
		name += "/" + strings.NewReplacer(" ", "", ",", "").Replace(units.Size(float64(w.Size)))
	}
	if w.Count > 0 {
		name += fmt.Sprint("/", w.Count)
	}
	return name
}

// Where names the path or the server.
func (w Work) Where() string {
	if w.Remote != "" {
		return "to " + w.Remote + " and back"
	}
	return w.Path.String()
}

// Title says what the work is.
func (w Work) Title() string {
	size, count := units.Size(float64(w.Size)), units.Short(float64(w.Count))
	return map[Measure]string{
		Throughput:    "Throughput, " + size + " messages",
		IdleLatency:   "Ping, idle",
		LoadedLatency: "Ping beside " + size + " bulk messages",
		Timed:         "Messages with a lifetime of " + units.Duration(w.lifetime()),
		Setup:         "Dial until the first message arrives",
		Channels:      count + " idle channels",
		Connections:   count + " idle connections",
		Streaming:     "One streamed message of " + size,
	}[w.Measure]
}

// Method says in a few words how a run goes.
func (w Work) Method() string {
	d := units.Duration(w.Duration)
	switch w.Measure {
	case Throughput:
		if w.WarmUp > 0 {
			return d + " after " + units.Duration(w.WarmUp) + " of warm-up"
		}
		return "the first " + d
	case IdleLatency, LoadedLatency:
		return fmt.Sprintf("round trips of %d B, every %s for %s", pingSize, units.Duration(tick), d)
	case Timed:
		return fmt.Sprintf("unordered, %d B every %s for %s", timedSize, units.Duration(tick), d)
	case Setup:
		return "keys made beforehand, signalling instant"
	case Streaming:
		return "heap of both ends, garbage included"
	default:
		return "each carries one message; memory and goroutines per end"
	}
}

// lifetime leaves a timed message the time for a repair or two.
func (w Work) lifetime() time.Duration { return max(3*w.Path.RTT, 2*tick) }

// estimate is roughly how long one turn takes.
func (w Work) estimate() time.Duration {
	d := w.WarmUp + w.Duration + 6*w.Path.RTT + 20*time.Millisecond
	switch w.Measure {
	case Channels:
		d += 2*settle + time.Duration(w.Count)*20*time.Microsecond
	case Connections:
		d += 2*settle + time.Duration(w.Count)*2*time.Millisecond
	case Streaming:
		d += time.Duration(w.Size) * 8 * time.Nanosecond // at 1 Gbit/s
	}
	return d
}

// patience is how long a run may take before it counts as stuck.
func (w Work) patience() time.Duration {
	if w.Duration == 0 {
		return 15*time.Second + 20*w.estimate()
	}
	return 30*time.Second + 2*w.estimate()
}

func (r *Row) round() time.Duration { return r.estimate() * time.Duration(len(r.Turns)) }
