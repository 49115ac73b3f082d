package pipe

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/conformance/connect"
	"github.com/datachannel/datachannel/internal/netem"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// pair is a connection over a path of 1 Mbit/s, with a channel that the client opened.
type pair struct {
	path           *netem.Path
	client, server channel.Conn
	ch             channel.DataChannel
}

// onBothTransports runs a test in virtual time, which fails it if a goroutine is left.
func onBothTransports(t *testing.T, limits channel.Limits, test func(*testing.T, pair)) {
	for _, transport := range []channel.Transport{channel.QDC, channel.SCTP} {
		t.Run(transport.String(), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := pair{path: netem.NewPath(1, netem.Link{Delay: 10 * time.Millisecond, Rate: 1e6, Queue: 16 << 10})}
				t.Cleanup(p.path.Close)
				p.client, p.server = connect.Over(transport, datachannel.Config{Extensions: true})(t, p.path, limits)
				defer p.client.Close()
				defer p.server.Close()
				p.ch = must(p.client.OpenChannel(t.Context(), channel.Config{}))
				test(t, p)
			})
		})
	}
}

// run runs a Client beside peer, which gets the other end of its channel.
func (p pair) run(t *testing.T, in io.Reader, out io.Writer, peer func(channel.DataChannel)) error {
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { peer(must(p.server.AcceptChannel(t.Context()))) })
	c := Client{Streams: &Streams{In: in, Out: out, Logf: t.Logf}, Linger: time.Second}
	return c.Run(t.Context(), p.client, p.ch)
}

func TestLingerCountsFromWhenTheInputHasLeft(t *testing.T) {
	onBothTransports(t, channel.Limits{MaxMessageSize: 10_000}, func(t *testing.T, p pair) {
		const size = 600_000 // queued at once, and five seconds on the path
		var out strings.Builder
		err := p.run(t, bytes.NewReader(make([]byte, size)), &out, func(ch channel.DataChannel) {
			for n := 0; n < size; {
				n += len(must(ch.Receive(t.Context())).Data)
			}
			for _, word := range []string{"slow ", "but ", "steady"} {
				time.Sleep(600 * time.Millisecond)
				_ = ch.SendText(t.Context(), word)
			}
			time.Sleep(1200 * time.Millisecond)
			_ = ch.SendText(t.Context(), "too late")
		})
		if err != nil || out.String() != "slow but steady" {
			t.Errorf("got %q, %v", out.String(), err)
		}
	})
}

type slowWriter struct{ strings.Builder }

func (w *slowWriter) Write(p []byte) (int, error) {
	time.Sleep(5 * time.Second)
	return w.Builder.Write(p)
}

func TestLingerWaitsForABlockedOutput(t *testing.T) {
	onBothTransports(t, channel.Limits{}, func(t *testing.T, p pair) {
		var out slowWriter
		err := p.run(t, strings.NewReader(""), &out, func(ch channel.DataChannel) {
			for _, word := range []string{"a", "b", "c"} {
				_ = ch.SendText(t.Context(), word)
				time.Sleep(4 * time.Second)
			}
		})
		if err != nil || out.String() != "abc" {
			t.Errorf("got %q, %v", out.String(), err)
		}
	})
}

func TestClientFailsUnlessThePeerHoldsEverything(t *testing.T) {
	for want, fault := range map[string]func(pair, channel.DataChannel){
		"nothing heard":               func(p pair, _ channel.DataChannel) { p.path.Set(netem.Link{Blackout: true}) },
		"closed by the peer":          func(p pair, _ channel.DataChannel) { p.server.Close() },
		"before the end of the input": func(_ pair, ch channel.DataChannel) { ch.Close() },
	} {
		onBothTransports(t, channel.Limits{ChannelSendBuffer: 64 << 10}, func(t *testing.T, p pair) {
			err := p.run(t, bytes.NewReader(make([]byte, 1<<20)), io.Discard, func(ch channel.DataChannel) { fault(p, ch) })
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
}

func TestClientReportsItsInputsFailure(t *testing.T) {
	onBothTransports(t, channel.Limits{}, func(t *testing.T, p pair) {
		err := p.run(t, iotest.ErrReader(io.ErrNoProgress), io.Discard, func(channel.DataChannel) {})
		if !errors.Is(err, io.ErrNoProgress) {
			t.Errorf("got %v", err)
		}
	})
}

// serve runs a Server beside client.
func (p pair) serve(t *testing.T, client func()) (string, error) {
	var out strings.Builder
	s := NewServer(t.Context(), &Streams{In: strings.NewReader(""), Out: &out, Logf: t.Logf})
	var running sync.WaitGroup
	running.Go(client)
	err := s.Serve(p.server)
	running.Wait()
	err = errors.Join(err, s.Close())
	return out.String(), err
}

func TestServerWritesEveryChannelAndAnyLength(t *testing.T) {
	onBothTransports(t, channel.Limits{MaxMessageSize: 10_000}, func(t *testing.T, p pair) {
		ctx, piece := t.Context(), bytes.Repeat([]byte("a"), 20_000)
		got, err := p.serve(t, func() {
			other := must(p.client.OpenChannel(ctx, channel.Config{Protocol: LinesProtocol}))
			w := must(p.ch.NextWriter(ctx, channel.Binary))
			must(w.Write(piece))
			must(w.Write(piece))
			_ = w.Close()
			_ = p.ch.Shutdown(ctx)
			_ = other.SendText(ctx, "b")
			_ = p.client.Shutdown(ctx)
		})
		if err != nil || got != strings.Repeat("a", 40_000)+"b\n" {
			t.Errorf("got %d bytes, %v", len(got), err)
		}
	})
}

func TestServerKnowsACleanEnd(t *testing.T) {
	abandon := func(ctx context.Context, ch channel.DataChannel) {
		w := must(ch.NextWriter(ctx, channel.Binary))
		must(w.Write(make([]byte, 5000)))
		time.Sleep(time.Second)
		_ = w.Abort()
	}
	for _, c := range []struct {
		end  func(context.Context, pair)
		want string
	}{
		{func(ctx context.Context, p pair) { _ = p.client.Shutdown(ctx) }, ""},
		{func(ctx context.Context, p pair) { _ = p.ch.Shutdown(ctx) }, ""},
		{func(context.Context, pair) { time.Sleep(time.Second) }, "closed by the peer"},
		{func(ctx context.Context, p pair) { abandon(ctx, p.ch); _ = p.client.Shutdown(ctx) }, "only a part"},
	} {
		onBothTransports(t, channel.Limits{}, func(t *testing.T, p pair) {
			got, err := p.serve(t, func() {
				_ = p.ch.SendText(t.Context(), "hi")
				c.end(t.Context(), p)
				p.client.Close()
			})
			if !strings.HasPrefix(got, "hi") || (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %.10q, %v; want %q", got, err, c.want)
			}
		})
	}
}

func TestAnExpiredMessageLeavesNothing(t *testing.T) {
	onBothTransports(t, channel.Limits{}, func(t *testing.T, p pair) {
		ctx := t.Context()
		got, err := p.serve(t, func() {
			timed := must(p.client.OpenChannel(ctx, channel.Config{Reliability: channel.Lifetime(time.Second)}))
			_ = timed.Send(ctx, make([]byte, 1<<20)) // eight seconds on the path
			time.Sleep(10 * time.Second)
			_ = timed.SendText(ctx, "next")
			_ = p.client.Shutdown(ctx)
		})
		if err != nil || got != "next" {
			t.Errorf("got %d bytes, %v", len(got), err)
		}
	})
}

// script is a channel that delivers messages a byte at a time, and records those sent.
type script struct {
	channel.DataChannel
	messages []string
}

func (s *script) Config() channel.Config { return channel.Config{} }

func (s *script) NextReader(context.Context) (channel.Kind, io.ReadCloser, error) {
	if len(s.messages) == 0 {
		return 0, nil, io.EOF
	}
	r := iotest.OneByteReader(strings.NewReader(s.messages[0]))
	s.messages = s.messages[1:]
	return channel.Text, io.NopCloser(r), nil
}

func (s *script) Send(ctx context.Context, p []byte) error { return s.SendText(ctx, string(p)) }

func (s *script) SendText(_ context.Context, text string) error {
	s.messages = append(s.messages, text)
	return nil
}

func (s *script) NextWriter(ctx context.Context, _ channel.Kind) (channel.MessageWriter, error) {
	return scriptWriter{script: s}, s.SendText(ctx, "")
}

type scriptWriter struct {
	channel.MessageWriter
	script *script
}

func (w scriptWriter) Write(p []byte) (int, error) {
	w.script.messages[len(w.script.messages)-1] += string(p)
	return len(p), nil
}

func (scriptWriter) Close() error { return nil }

type limited struct {
	channel.Conn
	size int
}

func (c limited) Info() channel.Info {
	return channel.Info{Capabilities: channel.Capabilities{MaxMessageSize: c.size}}
}

func TestMessagesNeverInterleave(t *testing.T) {
	var out strings.Builder
	o := newOutput(&Streams{Out: &out, Lines: true}, func(error) {})
	var readers sync.WaitGroup
	for _, letter := range []string{"a", "b", "c"} {
		readers.Go(func() {
			_ = o.copyFrom(t.Context(), &script{messages: slices.Repeat([]string{strings.Repeat(letter, 5000)}, 30)})
		})
	}
	readers.Wait()
	lines := strings.Fields(out.String())
	if len(lines) != 90 || slices.ContainsFunc(lines, func(l string) bool { return l != strings.Repeat(l[:1], 5000) }) {
		t.Errorf("%d lines, or mixed ones", len(lines))
	}
}

// However the input is divided, and whatever the size limit, the lines are the same.
func FuzzLines(f *testing.F) {
	f.Add("a\r\n\n世界世界\r\n\xff\nlast", uint8(0), uint8(2))
	f.Add("a long line\r\r\nb\n", uint8(4), uint8(0))
	f.Fuzz(func(t *testing.T, text string, step, limit uint8) {
		text = "#" + text // no byte-order mark
		ch := new(script)
		s := &lineSender{conn: limited{size: int(limit) + 1}, ch: ch, logf: func(string, ...any) {}}
		for chunk := range slices.Chunk([]byte(text), int(step)+1) {
			_ = s.send(t.Context(), chunk)
		}
		_ = s.end(t.Context())
		var want []string
		for line := range strings.Lines(text) {
			want = append(want, strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r"))
		}
		if !slices.Equal(ch.messages, want) {
			t.Errorf("got %q, want %q", ch.messages, want)
		}
	})
}
