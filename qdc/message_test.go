package qdc_test

import (
	"bytes"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
)

// After NextReader, messages arrive in pooled memory.
func TestWhatReceiveReturnsIsNotUsedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := connPair(t, alpn.Draft, nil)
		near := open(t, client, channel.Config{})
		far := must(server.AcceptChannel(t.Context()))(t)
		message := func(n int) []byte { return bytes.Repeat([]byte{byte(n)}, 1100) }
		got := make([][]byte, 60)
		for n := range got {
			check(t, near.Send(t.Context(), message(n)))
			time.Sleep(100 * ms)
			if n%2 == 0 {
				_, r, err := far.NextReader(t.Context())
				check(t, err)
				got[n], err = io.ReadAll(r)
				check(t, err)
			} else {
				m, err := far.Receive(t.Context())
				check(t, err)
				got[n] = m.Data
			}
		}
		for n, data := range got {
			if !bytes.Equal(data, message(n)) {
				t.Fatalf("message %d has become %.8x", n, data)
			}
		}
	})
}
