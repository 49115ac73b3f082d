package datachannel

import (
	"errors"
	"testing"
	"time"

	"github.com/datachannel/datachannel/channel"
)

func TestClosedListenerRefusesWhileItsSocketLives(t *testing.T) {
	eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
		n := newTestNet(t, cleanLink, nil)
		cfg := pinned(n.listener, transport)
		client, server := n.connect(cfg)
		_ = n.listener.Close()

		start := time.Now()
		if _, err := n.dial(cfg); !errors.Is(err, ErrRefused) || time.Since(start) > 2*testRTT {
			t.Errorf("got %v after %v", err, time.Since(start))
		}
		converse(t, client, server)
	})
}
