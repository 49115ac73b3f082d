package accept

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/conformance/connect"
	"github.com/datachannel/datachannel/internal/netem"
)

type single struct{ conn channel.Conn }

func (s single) Accept(context.Context) (channel.Conn, error) { return s.conn, nil }
func (single) Close() error                                   { return nil }

func TestStoppingWaitsForASlowPeerButNotForADeadOne(t *testing.T) {
	for _, transport := range []channel.Transport{channel.QDC, channel.SCTP} {
		for _, dead := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				path := netem.NewPath(1, netem.Link{Delay: 10 * time.Millisecond, Rate: 400e3, Queue: 16 << 10})
				t.Cleanup(path.Close)
				client, server := connect.Over(transport, datachannel.Config{})(t, path, channel.Limits{})
				defer client.Close()
				if dead {
					path.Set(netem.Link{Blackout: true})
				}
				ctx, stop := context.WithCancel(t.Context())
				defer stop()
				start := time.Now()
				err := One(ctx, single{server}, func(conn channel.Conn) error {
					ch, err := conn.OpenChannel(ctx, channel.Config{})
					if err != nil {
						return err
					}
					err = ch.Send(ctx, make([]byte, 1<<20)) // over twenty seconds on the path
					stop()
					<-conn.Context().Done()
					return errors.Join(err, Verdict(context.Cause(conn.Context()), false))
				})
				if took := time.Since(start); dead != (err != nil) || dead != (took <= 2*patience) {
					t.Errorf("%v, dead peer %t: %v after %v", transport, dead, err, took)
				}
			})
		}
	}
}
