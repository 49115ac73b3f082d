package sctp

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
)

// Channels of every kind open, send, abort and close side by side, with small
// buffers on a bad path. Nothing reliable may be lost, and nothing may hang.
func TestRandomUseOnABadPath(t *testing.T) {
	for seed := range uint64(100) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, 0))
			link := netem.Link{Delay: 10 * ms, Rate: 20e6, Loss: r.Float64() / 6, Reorder: 0.1, Duplicate: 0.05}
			onPath(t, link, func(t *testing.T, path *netem.Path) {
				ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
				defer cancel()
				a, b := pathConns(path.Client(), path.Server())
				client, server := join(t, a, b, Config{
					DisableInterleaving: seed%2 == 0, Congestion: Congestion(seed / 2 % 2),
					Limits: channel.Limits{ReceiveBuffer: 16 << 10 << r.IntN(6), ChannelSendBuffer: 4 << 10 << r.IntN(6)},
				}, -uint32(1+r.IntN(500)))
				var wg sync.WaitGroup
				for id := range uint64(4) {
					r := rand.New(rand.NewPCG(seed, 1+id))
					from, to := client, server
					if r.IntN(2) == 0 {
						from, to = to, from
					}
					wg.Go(func() {
						for life := range 6 {
							if err := randomLife(ctx, r, from, to, id); err != nil {
								t.Errorf("ID %d, life %d: %v", id, life, err)
								return
							}
						}
					})
				}
				wg.Wait()
				must(t, client.Shutdown(ctx))
			})
		})
	}
}

// numbered returns a message that can be checked by its number and length.
func numbered(n uint32, size int) []byte {
	return bytes.Repeat(binary.BigEndian.AppendUint32(nil, n<<24|uint32(size)), size)
}

// randomLife opens a negotiated channel, sends on it and closes it.
func randomLife(ctx context.Context, r *rand.Rand, from, to channel.Conn, id uint64) error {
	cfg := channel.Config{Negotiated: true, ID: id, Unordered: r.IntN(2) == 0}
	cfg.Reliability = []channel.Reliability{{}, {}, channel.Retransmits(r.IntN(2)), channel.Lifetime(30 * ms)}[r.IntN(4)]
	near, err := from.OpenChannel(ctx, cfg)
	if err != nil {
		return fmt.Errorf("near open: %w", err)
	}
	far, err := to.OpenChannel(ctx, cfg)
	if err != nil {
		return fmt.Errorf("far open: %w", err)
	}
	var sent, got []uint32
	pause, done := time.Duration(r.IntN(3))*20*ms, make(chan error, 1)
	go func() {
		for {
			m, err := far.Receive(ctx)
			if err == nil && (len(m.Data) < 4 || !bytes.Equal(m.Data, numbered(uint32(m.Data[0]), len(m.Data)/4))) {
				err = errors.New("a message is damaged")
			}
			if err != nil {
				done <- err
				return
			}
			got = append(got, uint32(m.Data[0]))
			time.Sleep(pause)
		}
	}()
	for n := range uint32(r.IntN(12)) {
		data := numbered(n, 1+r.IntN(2<<r.IntN(13)))
		if r.IntN(3) > 0 {
			err = near.Send(ctx, data)
		} else {
			err = streamOrAbort(ctx, r, near, data)
		}
		if err == nil {
			sent = append(sent, n)
		} else if !errors.Is(err, channel.ErrAbandoned) {
			return fmt.Errorf("send: %w", err)
		}
	}
	if err := near.Shutdown(ctx); err != nil {
		return fmt.Errorf("shutdown: %w", err)
	}
	if err := <-done; !errors.Is(err, io.EOF) {
		return fmt.Errorf("receive: %w", err)
	}
	if cfg.Unordered {
		slices.Sort(got)
	}
	if !cfg.Reliability.Reliable() {
		sent = slices.DeleteFunc(sent, func(n uint32) bool { return !slices.Contains(got, n) })
	}
	if !slices.Equal(got, sent) {
		return fmt.Errorf("%+v: received %v, want %v", cfg, got, sent)
	}
	return nil
}

func streamOrAbort(ctx context.Context, r *rand.Rand, ch channel.DataChannel, data []byte) error {
	w, err := ch.NextWriter(ctx, channel.Binary)
	if err != nil {
		return err
	}
	if _, err := w.Write(data); err != nil {
		return err
	}
	time.Sleep(time.Duration(r.IntN(60)) * ms)
	if r.IntN(2) == 0 {
		return errors.Join(w.Abort(), channel.ErrAbandoned)
	}
	return w.Close()
}
