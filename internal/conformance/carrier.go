package conformance

import (
	"testing"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
)

// CarrierCloses runs the one scenario that needs more than the interfaces: while
// the client's calls are blocked, the server closes only the DTLS or QUIC connection
// under its channels. connect is like [Subject.Connect], and also returns how.
func CarrierCloses(t *testing.T, connect func(*testing.T, *netem.Path, channel.Limits) (client, server channel.Conn, closeCarrier func() error)) {
	var closeCarrier func() error
	s := newSuite(t, Subject{Connect: func(t *testing.T, path *netem.Path, limits channel.Limits) (client, server channel.Conn) {
		client, server, closeCarrier = connect(t, path, limits)
		return client, server
	}})
	if err := s.play(t, 1, func(e *env) { blockedCallsEnd(e, func(e *env) { e.ok(closeCarrier()) }, time.Second) }); err != nil {
		t.Error(err)
	}
}
