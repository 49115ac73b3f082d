package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"runtime/metrics"
	"time"

	"github.com/datachannel/datachannel/channel"
)

const (
	// settle lets delayed acknowledgements go out, and handshake state be dropped.
	settle = 300 * time.Millisecond
	// quietPauses is how many pauses of settle in a row must free no more than
	// heapNoise bytes for a baseline to stand.
	quietPauses = 3
	heapNoise   = 4 << 10
	// channelBatch is how many channels are opened before they are accepted.
	channelBatch = 100
	// streamPiece is the size of the writes and reads of a streamed message.
	streamPiece = 64 << 10
	// heapPoll is short enough for the heap to grow by under 1 MiB at 4 Gbit/s.
	heapPoll = 2 * time.Millisecond
)

// footprint is what the process holds at rest.
type footprint struct{ bytes, goroutines float64 }

// collect needs two cycles, since a sync.Pool keeps its contents through one.
func collect() {
	runtime.GC()
	runtime.GC()
}

func (t *trial) footprint() (footprint, error) {
	err := t.sleep(settle)
	collect()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return footprint{float64(m.HeapAlloc + m.StackInuse), float64(runtime.NumGoroutine())}, err
}

// baseline is the footprint once it has stopped falling. The connections of an earlier
// trial stay in memory for a while after they close, longer on a busy machine.
func (t *trial) baseline() (footprint, error) {
	now, err := t.footprint()
	for quiet := 0; quiet < quietPauses && err == nil; {
		last := now
		now, err = t.footprint()
		if quiet++; last.bytes-now.bytes > heapNoise {
			quiet = 0
		}
	}
	return now, err
}

// perUnit measures what it costs to make Count units. Both ends of each are in this
// process, so memory and goroutines are halved.
func (t *trial) perUnit(create func() error) (sample, error) {
	before, err := t.baseline()
	if err != nil {
		return sample{}, err
	}
	start := time.Now()
	if err := create(); err != nil {
		return sample{}, err
	}
	elapsed := time.Since(start)
	after, err := t.footprint()
	count := float64(t.Count)
	return sample{values: map[Metric]float64{
		UnitTime:       elapsed.Seconds() * 1e6 / count,
		UnitMemory:     (after.bytes - before.bytes) / (2 * count),
		UnitGoroutines: (after.goroutines - before.goroutines) / (2 * count),
	}}, err
}

func (t *trial) channels() (sample, error) {
	pair, err := t.connect()
	if err != nil {
		return sample{}, err
	}
	p, ends := newPayloads(pingSize), make([]End, 0, 2*(t.Count+channelBatch))
	// One batch comes first, so that what the connection needs only once is not counted.
	if ends, err = t.openBatch(pair, p, ends, channelBatch); err != nil {
		return sample{}, err
	}
	s, err := t.perUnit(func() (err error) {
		for left := t.Count; left > 0 && err == nil; left -= channelBatch {
			ends, err = t.openBatch(pair, p, ends, min(left, channelBatch))
		}
		return err
	})
	runtime.KeepAlive(ends)
	return s, err
}

// openBatch appends both ends of count channels, each of which has carried a message.
func (t *trial) openBatch(pair Pair, p payloads, ends []End, count int) ([]End, error) {
	buf, seen := p.buffer(), make([]bool, count)
	for n := range uint64(count) {
		near, err := pair.Open(t.ctx, channel.Config{})
		if err != nil {
			return nil, err
		}
		if err := near.Send(t.ctx, p.fill(buf, n)); err != nil {
			return nil, err
		}
		ends = append(ends, near)
	}
	for range count {
		far, err := pair.Accept(t.ctx)
		if err != nil {
			return nil, err
		}
		message, err := far.Receive(t.ctx, buf)
		if err != nil {
			return nil, err
		}
		if _, err := p.identifyOnce(message, seen); err != nil {
			return nil, err
		}
		ends = append(ends, far)
	}
	return ends, nil
}

func (t *trial) connections() (sample, error) {
	p := newPayloads(pingSize)
	// One comes first, so that what the listener needs only once is not counted.
	if err := t.greet(p); err != nil {
		return sample{}, err
	}
	return t.perUnit(func() (err error) {
		for n := 0; n < t.Count && err == nil; n++ {
			err = t.greet(p)
		}
		return err
	})
}

// streamer is an End that can carry a message in pieces.
type streamer interface {
	NextWriter(ctx context.Context, kind channel.Kind) (channel.MessageWriter, error)
	NextReader(ctx context.Context) (channel.Kind, io.ReadCloser, error)
}

func (t *trial) streaming() (sample, error) {
	pair, err := t.connect()
	if err != nil {
		return sample{}, err
	}
	near, far, err := t.open(pair, channel.Config{Label: "stream"})
	if err != nil {
		return sample{}, err
	}
	from, ok := near.(streamer)
	if !ok {
		return sample{}, fmt.Errorf("streamed messages: %w", errors.ErrUnsupported)
	}
	p, pieces := newPayloads(streamPiece), uint64(t.Size/streamPiece)
	collect()
	start, done := time.Now(), make(chan time.Duration, 1)
	t.spawn(func() error { return writePieces(t.ctx, from, p, pieces) })
	t.spawn(func() error {
		err := readPieces(t.ctx, far.(streamer), p, pieces)
		if err == nil {
			done <- time.Since(start)
		}
		return err
	})

	// Garbage counts until it is swept, since it takes memory until then.
	heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	var peak uint64
	for len(done) == 0 {
		metrics.Read(heap)
		peak = max(peak, heap[0].Value.Uint64())
		if err := t.sleep(heapPoll); err != nil {
			return sample{}, err
		}
	}
	goodput := float64(pieces*streamPiece) * 8 / 1e6 / (<-done).Seconds()
	return sample{values: map[Metric]float64{PeakHeap: float64(peak), Goodput: goodput}}, nil
}

func writePieces(ctx context.Context, to streamer, p payloads, pieces uint64) error {
	w, err := to.NextWriter(ctx, channel.Binary)
	if err != nil {
		return err
	}
	buf := p.buffer()
	for n := range pieces {
		if _, err := w.Write(p.fill(buf, n)); err != nil {
			return err
		}
	}
	return w.Close()
}

func readPieces(ctx context.Context, from streamer, p payloads, pieces uint64) error {
	_, r, err := from.NextReader(ctx)
	if err != nil {
		return err
	}
	defer r.Close()
	buf := p.buffer()
	for n := range pieces {
		if _, err := io.ReadFull(r, buf); err != nil {
			return fmt.Errorf("piece %d of %d: %w", n, pieces, err)
		}
		if err := p.check(buf, n); err != nil {
			return err
		}
	}
	if _, err := io.ReadFull(r, buf[:1]); !errors.Is(err, io.EOF) {
		return errors.Join(fmt.Errorf("%w: the message does not end where it should", errPayload), err)
	}
	return nil
}
