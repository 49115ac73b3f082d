package datachannel_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sync/errgroup"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/echo"
)

// TestChurn keeps connections of both transports coming and going on loopback. Each
// has its messages echoed, and the heap is compared between spells. SOAK=10m runs
// 1,000 at a time for that long.
func TestChurn(t *testing.T) {
	clients, duration, lifetime := 20, 2*time.Second, 200*time.Millisecond
	if soak := os.Getenv("SOAK"); soak != "" {
		var err error
		if duration, err = time.ParseDuration(soak); err != nil {
			t.Fatalf("SOAK: %v", err)
		}
		clients, lifetime = 1000, 10*time.Second
	}
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())

	// Each spell starts all its handshakes at once, which on a busy machine outlasts the default.
	const handshakeTimeout = time.Minute
	ln, err := datachannel.Listen("127.0.0.1:0", &datachannel.Config{HandshakeTimeout: handshakeTimeout})
	if err != nil {
		t.Fatal(err)
	}
	var servers sync.WaitGroup
	defer servers.Wait()
	defer ln.Close()
	var serving atomic.Int64
	servers.Go(func() {
		for conn, err := ln.Accept(t.Context()); err == nil; conn, err = ln.Accept(t.Context()) {
			serving.Add(1)
			servers.Go(func() {
				defer serving.Add(-1)
				defer conn.Close()
				_ = echo.Serve(t.Context(), conn) // the client judges
			})
		}
	})

	const spells = 4
	var c churn
	var heaps [spells]uint64
	for spell := range spells {
		group, running := errgroup.WithContext(t.Context())
		end := time.Now().Add(duration / spells)
		for i := range clients {
			cfg := &datachannel.Config{
				PeerFingerprints: []string{ln.Fingerprint()},
				Transports:       []channel.Transport{[]channel.Transport{channel.QDC, channel.SCTP}[i%2]},
				Extensions:       i%4 == 0,
				HandshakeTimeout: handshakeTimeout,
			}
			random := rand.New(rand.NewPCG(uint64(spell), uint64(i)))
			group.Go(func() error {
				for once := true; once || time.Now().Before(end) && running.Err() == nil; once = false {
					if err := c.visit(t.Context(), ln.Addr().String(), cfg, random, lifetime); err != nil {
						return fmt.Errorf("%v: %w", cfg.Transports[0], err)
					}
				}
				return nil
			})
		}
		if err := group.Wait(); err != nil {
			t.Fatal(err)
		}
		for serving.Load() > 0 { // a lost last packet leaves one to its idle timeout
			time.Sleep(10 * time.Millisecond)
		}
		runtime.GC()
		runtime.GC()
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		heaps[spell] = m.HeapAlloc >> 10
	}
	t.Logf("%d connections, %d messages; heap after each spell: %v KiB", c.connections.Load(), c.messages.Load(), heaps)
	if heaps[spells-1] > heaps[0]+heaps[0]/4+2<<10 {
		t.Error("the heap grows")
	}
}

type churn struct{ connections, messages atomic.Int64 }

// visit is one connection, which lasts for up to lifetime.
func (c *churn) visit(ctx context.Context, addr string, cfg *datachannel.Config, random *rand.Rand, lifetime time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, lifetime+2*time.Minute)
	defer cancel()
	conn, err := datachannel.Dial(ctx, addr, cfg)
	if err != nil {
		return err
	}
	defer conn.Close()
	c.connections.Add(1)
	ch, err := conn.OpenChannel(ctx, channel.Config{})
	if err != nil {
		return err
	}
	sent := make([][]byte, 1+random.IntN(20))
	for i := range sent {
		sent[i] = bytes.Repeat([]byte{byte(random.Uint32())}, random.IntN(1<<random.IntN(17)))
		if err := ch.Send(ctx, sent[i]); err != nil {
			return err
		}
		time.Sleep(lifetime / 20)
	}
	for i, want := range sent {
		if got, err := ch.Receive(ctx); err != nil || !bytes.Equal(got.Data, want) {
			return errors.Join(fmt.Errorf("message %d of %d bytes came back with %d", i, len(want), len(got.Data)), err)
		}
		c.messages.Add(1)
	}
	if err := conn.Shutdown(ctx); err != nil {
		return err
	}
	if _, err := ch.Receive(ctx); !errors.Is(err, io.EOF) {
		return errors.Join(errors.New("no EOF after Shutdown"), err)
	}
	return nil
}
