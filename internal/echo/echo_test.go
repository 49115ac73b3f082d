package echo

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/conformance/connect"
	"github.com/datachannel/datachannel/internal/netem"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// onBothTransports runs a test in virtual time, which fails it if a goroutine is left.
// The client has opened ch, and the server starts after a second.
func onBothTransports(t *testing.T, test func(t *testing.T, client channel.Conn, ch channel.DataChannel, served <-chan error)) {
	for _, transport := range []channel.Transport{channel.QDC, channel.SCTP} {
		t.Run(transport.String(), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				path := netem.NewPath(1, netem.Link{Delay: 10 * time.Millisecond})
				t.Cleanup(path.Close)
				limits := channel.Limits{MaxMessageSize: 1000}
				client, server := connect.Over(transport, datachannel.Config{Extensions: true, HalfClose: true})(t, path, limits)
				defer client.Close()
				served := make(chan error, 1)
				time.AfterFunc(time.Second, func() { served <- Serve(t.Context(), server) })
				ch, err := client.OpenChannel(t.Context(), channel.Config{})
				check(t, err)
				test(t, client, ch, served)
			})
		})
	}
}

func TestRepliesPrecedeTheAnswerToAnEarlyClose(t *testing.T) {
	onBothTransports(t, func(t *testing.T, client channel.Conn, ch channel.DataChannel, served <-chan error) {
		ctx := t.Context()
		check(t, errors.Join(ch.SendText(ctx, "é"), ch.Send(ctx, nil), ch.Send(ctx, []byte{255}), client.Shutdown(ctx), <-served))
		for _, want := range []channel.Message{{Data: []byte("é"), Kind: channel.Text}, {}, {Data: []byte{255}}} {
			if got, err := ch.Receive(ctx); err != nil || got.Kind != want.Kind || !bytes.Equal(got.Data, want.Data) {
				t.Errorf("got %v, %v; want %v", got, err, want)
			}
		}
	})
}

func TestAMessageComesBackBeforeItsEnd(t *testing.T) {
	onBothTransports(t, func(t *testing.T, client channel.Conn, ch channel.DataChannel, served <-chan error) {
		sent := bytes.Repeat([]byte("0123456"), 30_000)
		w, err := ch.NextWriter(t.Context(), channel.Binary)
		check(t, err)
		_, err = w.Write(sent)
		check(t, err)
		_, r, err := ch.NextReader(t.Context())
		check(t, err)
		check(t, w.Close())
		if got, err := io.ReadAll(r); err != nil || !bytes.Equal(got, sent) {
			t.Errorf("got %d bytes, %v", len(got), err)
		}
		client.Close()
		if <-served == nil {
			t.Error("leaving with a channel open passed for a clean end")
		}
	})
}
