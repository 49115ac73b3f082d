package connect

import (
	"context"
	"testing"
	"time"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
)

// Func is the Connect of a conformance.Subject. The caller closes both connections.
type Func func(t *testing.T, path *netem.Path, limits channel.Limits) (client, server channel.Conn)

// Over dials and listens on one transport, with the other options of cfg.
func Over(transport channel.Transport, cfg datachannel.Config) Func {
	cfg.Transports = []channel.Transport{transport}
	return func(t *testing.T, path *netem.Path, limits channel.Limits) (client, server channel.Conn) {
		t.Helper()
		cfg := cfg
		cfg.Limits = limits
		l, err := datachannel.ListenPacket(path.Server(), &cfg)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { l.Close() })
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		cfg.PeerFingerprints = []string{l.Fingerprint()}
		if client, err = datachannel.DialPacket(ctx, path.Client(), l.Addr(), &cfg); err != nil {
			t.Fatal(err)
		}
		if server, err = l.Accept(ctx); err != nil {
			client.Close()
			t.Fatal(err)
		}
		return client, server
	}
}

// Bridged joins the client to a Bridge over the path, and the Bridge to the server
// over a short, clean one.
func Bridged(first, second Func) Func {
	return func(t *testing.T, path *netem.Path, limits channel.Limits) (client, server channel.Conn) {
		t.Helper()
		behind := netem.NewPath(1, netem.Link{Delay: time.Millisecond})
		t.Cleanup(behind.Close)
		client, near := first(t, path, limits)
		far, server := second(t, behind, limits)
		done := make(chan struct{})
		go func() {
			defer close(done)
			_ = datachannel.Bridge(t.Context(), near, far) // the two ends see what it returns
		}()
		t.Cleanup(func() { <-done })
		return client, server
	}
}
