package engine

import (
	"bytes"
	"fmt"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/wire"
)

// FinishBatch is FinishWith for count messages in the form that
// [wire.AppendEntry] makes. They stay packed until they are read, which is faster
// and smaller than a place in line for each.
func (in *Incoming) FinishBatch(data []byte, count uint64) error {
	var found, payloadBytes uint64
	for rest := data; len(rest) > 0; found++ {
		payload, _, more, err := wire.ParseEntry(rest)
		if err != nil {
			return err
		}
		rest = more
		payloadBytes += uint64(len(payload))
	}
	if found != count {
		return fmt.Errorf("batch announces %d messages and has %d", count, found)
	}
	if !in.Unwanted() {
		in.whole, in.batch = data, true
		in.ch.stats.BytesReceived += payloadBytes
		in.ch.stats.MessagesReceived += count - 1
		in.Finish()
	}
	return nil
}

// front returns the first message in line, which it unpacks if need be.
func (ch *Channel) front() *Incoming {
	batch := ch.ready.Front()
	if batch == nil || !batch.batch {
		return batch
	}
	payload, text, rest, _ := wire.ParseEntry(batch.whole) // FinishBatch checked it
	in := incomingPool.Get().(*Incoming)
	in.ch, in.pooled, in.complete = ch, true, true
	// A copy, or one small message that the application keeps would keep them all.
	in.whole, in.size = bytes.Clone(payload), int64(len(payload))
	if text {
		in.kind = channel.Text
	}
	if batch.whole = rest; len(rest) == 0 {
		batch.drop()
	} else {
		batch.reaccount()
	}
	ch.ready.PushFront(&in.link, in)
	in.reaccount()
	return in
}
