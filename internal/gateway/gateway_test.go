package gateway

import (
	"context"
	"math"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/datachannel/datachannel/channel"
)

// idle is a connection that can only be closed.
type idle struct {
	channel.Conn
	ctx    context.Context
	cancel context.CancelFunc
}

func (c idle) Context() context.Context { return c.ctx }

func (c idle) Close() error {
	c.cancel()
	return nil
}

func TestConnectionsForUnusedOffersAreClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var made []context.Context
		g := New(func(context.Context) (channel.Conn, error) {
			ctx, cancel := context.WithCancel(t.Context())
			made = append(made, ctx)
			return idle{ctx: ctx, cancel: cancel}, nil
		}, t.Logf)
		offer := func(status int) {
			answer := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) })
			g.Offers(answer).ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/offer", nil))
		}
		offer(http.StatusBadRequest)
		offer(http.StatusCreated)
		offer(http.StatusCreated)
		if len(made) != 2 || g.takeSpare() == nil {
			t.Fatalf("%d connections for two answers", len(made))
		}
		time.Sleep(spareLifetime + time.Second)
		offer(http.StatusCreated)
		if made[0].Err() == nil {
			t.Error("an unused connection did not expire")
		}
		g.Close()
		if made[1].Err() != nil || made[2].Err() == nil {
			t.Error("Close must close the unused connection, and not the one that was taken")
		}
	})
}

func TestLifetimeFor(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct {
		retransmits int
		rtt, want   time.Duration
	}{{0, 0, 50 * ms}, {0, 100 * ms, 200 * ms}, {3, 100 * ms, 800 * ms}, {math.MaxInt, time.Second, 1 << 17 * time.Second}} {
		if got := lifetimeFor(c.retransmits, c.rtt); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
