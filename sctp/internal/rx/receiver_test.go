package rx

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/datachannel/datachannel/sctp/internal/packet"
)

// lane is the ordered or the unordered messages of one stream.
type lane struct {
	stream    uint16
	unordered bool
}

// collector is a Sink that learns a whole message's lane from its PPID.
type collector struct {
	t   *testing.T
	got map[lane][]string
}

func (c *collector) Room() int            { return 1 << 20 }
func (c *collector) Misordered(id uint16) { c.t.Errorf("stream %d is called misordered", id) }

func (c *collector) Message(id uint16, ppid uint32, data []byte) {
	l := lane{id, ppid == 1}
	c.got[l] = append(c.got[l], string(data))
}

func (c *collector) Begin(id uint16, ppid uint32, _ bool) Message {
	return &collected{c, id, ppid, nil}
}

type collected struct {
	*collector
	id   uint16
	ppid uint32
	data []byte
}

func (m *collected) Write(p []byte) { m.data = append(m.data, p...) }
func (m *collected) Finish()        { m.Message(m.id, m.ppid, m.data) }
func (m *collected) Abandon()       { m.t.Errorf("%q is abandoned", m.data) }

// traffic returns random messages, and their chunks as a sender would number them.
func traffic(r *rand.Rand, tsn uint32, interleaved bool) (map[lane][]string, []packet.Data) {
	sent, queues := map[lane][]string{}, make([][]packet.Data, 3)
	for n := range 60 {
		l := lane{uint16(r.IntN(3)), r.IntN(2) == 0}
		text := fmt.Sprintf("%02d---", n)[:2+r.IntN(4)]
		size := 1 + r.IntN(len(text))
		for at := 0; at < len(text); at += size {
			d := packet.Data{
				Stream: l.stream, Unordered: l.unordered, MID: uint32(len(sent[l])),
				First: at == 0, Last: at+size >= len(text), Payload: []byte(text[at:min(at+size, len(text))]),
			}
			if l.unordered {
				d.PPID = 1
			}
			if interleaved {
				d.FSN = uint32(at / size)
			}
			queues[l.stream] = append(queues[l.stream], d)
		}
		sent[l] = append(sent[l], text)
	}
	var chunks []packet.Data
	for i := 0; len(queues) > 0; {
		if len(queues[i]) == 0 {
			queues, i = slices.Delete(queues, i, i+1), 0
			continue
		}
		d := queues[i][0]
		d.TSN, queues[i] = tsn+uint32(len(chunks)), queues[i][1:]
		if chunks = append(chunks, d); d.Last || interleaved {
			i = r.IntN(len(queues))
		}
	}
	return sent, chunks
}

func TestAnyArrivalOrderGivesTheMessages(t *testing.T) {
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 0))
		tsn, interleaved := -uint32(random.IntN(100)), seed%2 == 0 // most runs cross the wrap
		sent, chunks := traffic(random, tsn, interleaved)
		sink := &collector{t, map[lane][]string{}}
		r := New(sink, tsn, 1<<20, 3, interleaved)
		// The TSN before the first is withheld in some runs, so that every message
		// must be delivered beyond a gap.
		if seed%4 >= 2 {
			r = New(sink, tsn-1, 1<<20, 3, interleaved)
		}
		chunks = append(chunks, chunks[:20]...)
		random.Shuffle(len(chunks), func(i, j int) { chunks[i], chunks[j] = chunks[j], chunks[i] })
		for i := range chunks {
			r.Data(&chunks[i])
		}
		for l := range sink.got {
			if l.unordered {
				slices.Sort(sink.got[l])
			}
		}
		if !maps.EqualFunc(sink.got, sent, slices.Equal) || r.charged != 0 || r.waiting != nil || r.early != nil {
			t.Fatalf("seed %d: %d bytes are held\n got %v\nwant %v", seed, r.charged, sink.got, sent)
		}
	}
}

func TestGapsAreBounded(t *testing.T) {
	r := New(&collector{t, map[lane][]string{}}, 1, 1<<20, 1, false)
	for tsn := uint32(2); tsn < 200_000; tsn += 2 {
		r.Data(&packet.Data{TSN: tsn, First: true, Last: true, Unordered: true, Payload: []byte{0}})
	}
	if size := len(r.AppendSack(nil, 1000)); len(r.runs) != maxRuns || size != 1000 {
		t.Errorf("%d runs, and a SACK of %d bytes", len(r.runs), size)
	}
}
