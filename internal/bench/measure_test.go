package bench

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/datachannel/datachannel/channel"
)

const ms = time.Millisecond

func TestKnownFigures(t *testing.T) {
	// 1,000 B every millisecond is 8 Mbit/s.
	steady := ideal{delay: 50 * ms, cost: each(ms)}.subject()
	virtually(t, "warm-up is left out", func(t *testing.T) {
		c := measure(t, Flat(Loopback, 1000, time.Second), steady).Cells[0]
		expect(t, c, Goodput, 7.99, 8.01)
		expect(t, c, MessageRate, 999, 1001)
	})
	virtually(t, "what is on its way does not count", func(t *testing.T) {
		expect(t, measure(t, FromStart(Loopback, 1000, time.Second), steady).Cells[0], MessageRate, 949, 950)
	})
	virtually(t, "a message shorter than its number", func(t *testing.T) {
		expect(t, measure(t, Flat(Loopback, 1, time.Second), steady).Cells[0], MessageRate, 999, 1001)
	})
	virtually(t, "a ping goes there and back", func(t *testing.T) {
		c := measure(t, Work{Measure: IdleLatency, Path: WAN, Duration: time.Second}, ideal{delay: 50 * ms}.subject()).Cells[0]
		expect(t, c, P50, 100, 100)
		expect(t, c, P99, 100, 100)
		expect(t, c, P95Trips, 2, 2)
		if len(c.Percentiles) != 101 || c.Percentiles[0] != 100 || c.Percentiles[100] != 100 {
			t.Errorf("percentiles %v", c.Percentiles)
		}
	})
	virtually(t, "a stall delays every ping that was due in it", func(t *testing.T) {
		stall := ideal{cost: func(n int) time.Duration { return map[int]time.Duration{10: 200 * ms}[n] }}
		c := measure(t, Work{Measure: IdleLatency, Duration: time.Second}, stall.subject()).Cells[0]
		expect(t, c, P50, 0, 0)
		expect(t, c, P95, 150, 150) // the 20 slowest of 100 took 10, 20, … 200 ms
	})
	for delay, inTime := range map[time.Duration]float64{150 * ms: 75, 151 * ms: 0} {
		virtually(t, "timed messages that take "+delay.String(), func(t *testing.T) {
			lossy := ideal{delay: delay, tamper: func(n int, m []byte) [][]byte { return [][]byte{m}[:min(1, n%4)] }}
			c := measure(t, Work{Measure: Timed, Path: WAN, Duration: time.Second}, lossy.subject()).Cells[0]
			expect(t, c, InTime, inTime, inTime)
			expect(t, c, Arrived, 75, 75)
		})
	}
	virtually(t, "set-up ends at the receiver", func(t *testing.T) {
		c := measure(t, Work{Measure: Setup, Path: WAN}, ideal{connect: 100 * ms, delay: 25 * ms}.subject()).Cells[0]
		expect(t, c, SetupTime, 125, 125)
		expect(t, c, SetupTrips, 2.5, 2.5)
	})
	for _, m := range []Measure{Channels, Connections} {
		virtually(t, "cost of "+string(m), func(t *testing.T) {
			const ballast = 256 << 10
			c := measure(t, Work{Measure: m, Count: 50}, ideal{cost: each(ms), ballast: ballast}.subject()).Cells[0]
			expect(t, c, UnitTime, 1000, 1000)
			expect(t, c, UnitGoroutines, 0.95, 1.05)
			if m == Channels { // only they are kept by the measure itself
				expect(t, c, UnitMemory, ballast, ballast*1.1)
			}
		})
	}
	virtually(t, "what an earlier trial still holds is not deducted", func(t *testing.T) {
		const ballast = 256 << 10
		leftover := make([]byte, 32<<20)
		go func() {
			time.Sleep(settle * 3 / 2)
			runtime.KeepAlive(leftover)
		}()
		c := measure(t, Work{Measure: Channels, Count: 50}, ideal{cost: each(0), ballast: ballast}.subject()).Cells[0]
		expect(t, c, UnitMemory, ballast, ballast*1.1)
	})
}

func TestFaultsAreCaught(t *testing.T) {
	var earlier []byte
	faults := map[string]func(m []byte) [][]byte{
		"missing":      func([]byte) [][]byte { return nil },
		"doubled":      func(m []byte) [][]byte { return [][]byte{m, m} },
		"short":        func(m []byte) [][]byte { return [][]byte{m[:len(m)-1]} },
		"empty":        func([]byte) [][]byte { return [][]byte{{}} },
		"last bit":     func(m []byte) [][]byte { m[len(m)-1] ^= 1; return [][]byte{m} },
		"number":       func(m []byte) [][]byte { m[numberSize-1] ^= 1; return [][]byte{m} },
		"a stale body": func(m []byte) [][]byte { copy(m[numberSize:], earlier[numberSize:]); return [][]byte{m} },
	}
	for _, work := range []Work{
		FromStart(Loopback, 1000, time.Second), {Measure: IdleLatency, Duration: time.Second}, {Measure: Timed, Duration: time.Second},
	} {
		for name, fault := range faults {
			if name == "missing" && work.Measure == Timed {
				continue // that is what it counts
			}
			virtually(t, string(work.Measure)+"/"+name, func(t *testing.T) {
				faulty := ideal{name: "faulty", cost: each(ms), tamper: func(n int, m []byte) [][]byte {
					if n == 42 {
						return fault(m)
					}
					earlier = m
					return [][]byte{m}
				}}
				r, err := runRows(t, Row{work, Apart(faulty.subject(), ideal{name: "sound", cost: each(ms)}.subject()), 2})
				cells := r.Results[0].Cells
				if !errors.Is(err, errPayload) || cells[0].Error == "" || cells[0].Metrics != nil {
					t.Errorf("got %v and %+v", err, cells[0])
				}
				if cells[1].Error != "" || len(cells[1].Metrics) == 0 {
					t.Errorf("the sound subject has %+v", cells[1])
				}
			})
		}
	}
}

func TestSilenceIsAFailure(t *testing.T) {
	for _, work := range []Work{FromStart(Loopback, 1000, time.Second), {Measure: IdleLatency, Duration: time.Second}, {Measure: Setup}} {
		virtually(t, string(work.Measure), func(t *testing.T) {
			void := ideal{cost: each(ms), tamper: func(int, []byte) [][]byte { return nil }}
			if r, err := runRows(t, Row{work, Apart(void.subject()), 1}); err == nil || r.Results[0].Cells[0].Metrics != nil {
				t.Errorf("got %v and %+v", err, r.Results[0])
			}
		})
	}
}

// recorded is a streamed message that has arrived.
type recorded struct {
	streamer
	data []byte
}

func (r recorded) NextReader(context.Context) (channel.Kind, io.ReadCloser, error) {
	return channel.Binary, io.NopCloser(bytes.NewReader(r.data)), nil
}

func TestStreamedMessageIsChecked(t *testing.T) {
	p := newPayloads(100)
	a, b := p.fill(nil, 0), p.fill(nil, 1)
	for name, data := range map[string][]byte{
		"whole": slices.Concat(a, b), "swapped": slices.Concat(b, a), "short": slices.Concat(a, b[:99]), "long": slices.Concat(a, b, b[:1]),
	} {
		if err := readPieces(t.Context(), recorded{data: data}, p, 2); (err == nil) != (name == "whole") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// On an emulated path the rate and the delay bound what any transport can show.
func TestTransportsOnAKnownPath(t *testing.T) {
	path := Path{RTT: 40 * ms, Rate: 10e6}
	virtually(t, "throughput", func(t *testing.T) {
		r := measure(t, Flat(path, 4<<10, 2*time.Second), QDC.Direct(), QDCExt.Direct(), SCTP.Direct(), SCTPBBR.Direct(), QUICStream())
		for i, c := range r.Cells {
			expect(t, c, Goodput, 8, 10)
			if want := []string{"reno", "reno", "cubic", "bbr", "reno"}[i]; c.Congestion != want || c.PacketSize < 1400 || c.PacketSize > 1500 {
				t.Errorf("%s has %+v, want %s and full packets", c.Subject, c.Wire, want)
			}
		}
		expect(t, r.Cells[0], OfQUICStream, 0.9, 1.1)
	})
	virtually(t, "latency", func(t *testing.T) {
		for _, c := range measure(t, Work{Measure: IdleLatency, Path: path, Duration: time.Second}, QDC.Direct(), SCTP.Direct()).Cells {
			expect(t, c, P50, 40, 42)
		}
		for _, c := range measure(t, Work{Measure: LoadedLatency, Path: path, Size: BulkSize, Duration: 2 * time.Second}, QDC.Direct(), SCTP.Direct()).Cells {
			expect(t, c, P95Trips, 1.2, 8) // the bulk fills the queue
			expect(t, c, Goodput, 7, 10)
		}
	})
	virtually(t, "timed", func(t *testing.T) {
		work := Work{Measure: Timed, Path: path, Duration: time.Second}
		for _, c := range measure(t, work, QDC.Direct(), SCTP.Direct()).Cells {
			expect(t, c, InTime, 100, 100)
		}
	})
	virtually(t, "set-up", func(t *testing.T) {
		r := measure(t, Work{Measure: Setup, Path: WAN}, QDC.Direct(), QDC.OverICE(), SCTP.Direct(), SCTP.OverICE())
		expect(t, r.Cells[0], SetupTrips, 1.5, 1.7) // QUIC's handshake, and one way
		expect(t, r.Cells[1], SetupTrips, 2.5, 5)   // and at least one check
		expect(t, r.Cells[2], SetupTrips, 3, 6)
		expect(t, r.Cells[3], SetupTrips, 4, 7)
	})
	virtually(t, "streaming", func(t *testing.T) {
		for _, c := range measure(t, Work{Measure: Streaming, Path: path, Size: 2 << 20}, QDC.Direct(), SCTP.Direct()).Cells {
			expect(t, c, Goodput, 6, 10)
			expect(t, c, PeakHeap, 1<<20, 64<<20) // the send buffer fills
		}
	})
}

// Real sockets give no known figures, but every subject must work on them.
func TestLoopback(t *testing.T) {
	var rows []Row
	for _, work := range []Work{{Measure: Channels, Count: 150}, {Measure: Connections, Count: 3}} {
		rows = append(rows, Row{work, Apart(QDC.Direct(), SCTP.Direct()), 1})
	}
	rows = append(rows, Row{FromStart(Loopback, 1<<10, time.Second), Together(QDC.Direct(), SCTP.OverICE(), QUICStream(), DTLS()), 1})
	r, err := runRows(t, rows...)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range r.Results[1].Cells {
		expect(t, c, UnitMemory, 1, math.Inf(1))
	}
	for _, c := range r.Results[2].Cells {
		expect(t, c, Goodput, math.SmallestNonzeroFloat64, math.Inf(1))
		if size := max(c.PacketSize, c.MeanPacketSize); size <= ipv4Headers || size > 1500 || c.Subject == DTLSName && size != 1500 {
			t.Errorf("%s has %+v", c.Subject, c.Wire)
		}
	}
}
