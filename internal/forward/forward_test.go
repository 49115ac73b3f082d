package forward

import (
	"bytes"
	"context"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/datachannel/datachannel/channel"
)

// stalled is a channel that takes one streamed message, once it is let go.
type stalled struct {
	channel.DataChannel
	channel.MessageWriter
	letGo   chan struct{}
	holding int
	got     []byte
}

func (s *stalled) NextWriter(context.Context, channel.Kind) (channel.MessageWriter, error) {
	return s, nil
}

func (s *stalled) Write(p []byte) (int, error) {
	s.holding = cap(p)
	<-s.letGo
	s.got = append(s.got, p...)
	return len(p), nil
}

func (*stalled) Close() error { return nil }
func (*stalled) Abort() error { return nil }

func TestStalledChannelsHoldLittle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sent, letGo := bytes.Repeat([]byte("0123456"), 10_000), make(chan struct{})
		var source Source
		var all sync.WaitGroup
		channels := make([]stalled, 500)
		for i := range channels {
			channels[i].letGo = letGo
			all.Go(func() {
				if err := source.message(t.Context(), &channels[i], channel.Binary, bytes.NewReader(sent)); err != nil {
					t.Error(err)
				}
			})
		}
		synctest.Wait()
		held := 0
		for _, ch := range channels {
			held += ch.holding
		}
		if held > 6<<20 {
			t.Errorf("500 stalled channels hold %d KiB", held>>10)
		}
		close(letGo)
		all.Wait()
		for i, ch := range channels {
			if !bytes.Equal(ch.got, sent) {
				t.Fatalf("channel %d got %d other bytes", i, len(ch.got))
			}
		}
	})
}
