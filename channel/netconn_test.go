package channel_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/net/nettest"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/conformance/connect"
	"github.com/datachannel/datachannel/internal/netem"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestNetConnPassesNettest(t *testing.T) {
	for _, transport := range []channel.Transport{channel.QDC, channel.SCTP} {
		t.Run(transport.String(), func(t *testing.T) {
			// nettest writes until it is held back, which small buffers make quick.
			cfg := datachannel.Config{
				Transports: []channel.Transport{transport},
				Limits:     channel.Limits{ReceiveBuffer: 256 << 10, ChannelSendBuffer: 128 << 10},
			}
			l := must(datachannel.Listen("127.0.0.1:0", &cfg))
			defer l.Close()
			cfg.PeerFingerprints = []string{l.Fingerprint()}
			nettest.TestConn(t, func() (a, b net.Conn, stop func(), err error) {
				client := must(datachannel.Dial(t.Context(), l.Addr().String(), &cfg))
				server := must(l.Accept(t.Context()))
				a = channel.NetConn(must(client.OpenChannel(t.Context(), channel.Config{})))
				b = channel.NetConn(must(server.AcceptChannel(t.Context())))
				return a, b, func() {
					for _, c := range []io.Closer{a, b, client, server} {
						c.Close()
					}
				}, nil
			})
		})
	}
}

// stream is a NetConn, with the plain channel at its other end.
type stream struct {
	net.Conn
	peer     channel.DataChannel
	peerConn channel.Conn
}

const messageLimit = 100 << 10

var smallLimits = channel.Limits{MaxMessageSize: messageLimit, ReceiveBuffer: 256 << 10, ChannelSendBuffer: 128 << 10}

func withStream(t *testing.T, cfg channel.Config, limits channel.Limits, test func(*testing.T, stream)) {
	synctest.Test(t, func(t *testing.T) {
		path := netem.NewPath(1, netem.Link{Delay: 10 * time.Millisecond, Rate: 50e6})
		t.Cleanup(path.Close)
		client, server := connect.Over(channel.QDC, datachannel.Config{Extensions: true})(t, path, limits)
		defer time.Sleep(time.Second)
		defer client.Close()
		defer server.Close()
		conn := channel.NetConn(must(client.OpenChannel(t.Context(), cfg)))
		defer conn.Close()
		test(t, stream{conn, must(server.AcceptChannel(t.Context())), server})
	})
}

func random(size int) []byte {
	p := make([]byte, size)
	must(rand.NewChaCha8([32]byte{}).Read(p))
	return p
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("got error %v, want %v", got, want)
	}
}

// drain receives until EOF.
func (s stream) drain(t *testing.T) (all []byte, largest int) {
	for {
		m, err := s.peer.Receive(t.Context())
		if err != nil {
			wantError(t, err, io.EOF)
			return all, largest
		}
		all, largest = append(all, m.Data...), max(largest, len(m.Data))
	}
}

func TestNetConnSplitsWrites(t *testing.T) {
	for limit, want := range map[int]int{0: 64 << 10, 1000: 1000} {
		withStream(t, channel.Config{}, channel.Limits{MaxMessageSize: limit}, func(t *testing.T, s stream) {
			data := random(200 << 10)
			must(s.Write(nil))
			must(s.Write(data))
			s.Close()
			if got, largest := s.drain(t); !bytes.Equal(got, data) || largest != want {
				t.Errorf("limit %d: got %d bytes in messages of up to %d, want %d and %d", limit, len(got), largest, len(data), want)
			}
		})
	}
}

func TestNetConnReadsAnyMessage(t *testing.T) {
	withStream(t, channel.Config{}, smallLimits, func(t *testing.T, s stream) {
		long := random(10 * messageLimit)
		go func() {
			w := must(s.peer.NextWriter(t.Context(), channel.Binary))
			must(w.Write(long))
			wantError(t, errors.Join(w.Close(), s.peer.Send(t.Context(), nil), s.peer.SendText(t.Context(), "text"), s.peer.Close()), nil)
		}()
		if got := must(io.ReadAll(s)); !bytes.Equal(got, append(long, "text"...)) {
			t.Errorf("got %d bytes, or other bytes than the %d sent", len(got), len(long)+4)
		}
	})
}

func TestNetConnReadDeadlineLosesNothing(t *testing.T) {
	withStream(t, channel.Config{}, smallLimits, func(t *testing.T, s stream) {
		data := random(50_000)
		go func() {
			w := must(s.peer.NextWriter(t.Context(), channel.Binary))
			for rest := data; len(rest) > 0; rest = rest[5000:] {
				must(w.Write(rest[:5000]))
				time.Sleep(100 * time.Millisecond)
			}
			wantError(t, errors.Join(w.Close(), s.peer.Close()), nil)
		}()
		var got bytes.Buffer
		timeouts := 0
		for ; ; timeouts++ {
			wantError(t, s.SetReadDeadline(time.Now().Add(30*time.Millisecond)), nil)
			if _, err := got.ReadFrom(s); !errors.Is(err, os.ErrDeadlineExceeded) {
				wantError(t, err, nil)
				break
			}
		}
		if !bytes.Equal(got.Bytes(), data) || timeouts < 20 {
			t.Errorf("got %d of %d bytes through %d timeouts", got.Len(), len(data), timeouts)
		}
	})
}

func TestNetConnWriteDeadlineCountsWhatIsDelivered(t *testing.T) {
	withStream(t, channel.Config{}, smallLimits, func(t *testing.T, s stream) {
		data, start := random(4<<20), time.Now()
		wantError(t, s.SetWriteDeadline(start.Add(time.Second)), nil)
		time.AfterFunc(time.Second/2, func() { wantError(t, s.SetWriteDeadline(start.Add(2*time.Second)), nil) })
		n, err := s.Write(data)
		wantError(t, err, os.ErrDeadlineExceeded)
		if took := time.Since(start); took != 2*time.Second {
			t.Errorf("Write took %v, want the deadline set last", took)
		}
		s.Close()
		if got, _ := s.drain(t); n == 0 || !bytes.Equal(got, data[:n]) {
			t.Errorf("Write counted %d bytes, and %d arrived", n, len(got))
		}
	})
}

func TestNetConnCloseUnblocksAndDelivers(t *testing.T) {
	withStream(t, channel.Config{}, smallLimits, func(t *testing.T, s stream) {
		data, written, read := random(4<<20), make(chan int), make(chan error)
		go func() {
			n, err := s.Write(data)
			wantError(t, err, net.ErrClosed)
			written <- n
		}()
		go func() {
			_, err := io.Copy(io.Discard, s)
			read <- err
		}()
		must(must(s.peer.NextWriter(t.Context(), channel.Binary)).Write(data[:5000])) // Read is left in a message
		time.Sleep(time.Second)

		start := time.Now()
		wantError(t, s.Close(), nil)
		wantError(t, <-read, net.ErrClosed)
		n := <-written
		if took := time.Since(start); took > 0 {
			t.Errorf("the calls ended %v after Close", took)
		}
		if got, _ := s.drain(t); n == 0 || !bytes.Equal(got, data[:n]) {
			t.Errorf("Write counted %d bytes, and %d arrived", n, len(got))
		}
		wantError(t, s.Close(), net.ErrClosed)
		wantError(t, s.SetDeadline(time.Time{}), net.ErrClosed)
	})
}

func TestNetConnHoleIsNotPassedOver(t *testing.T) {
	withStream(t, channel.Config{}, smallLimits, func(t *testing.T, s stream) {
		w := must(s.peer.NextWriter(t.Context(), channel.Binary))
		must(w.Write(random(5000)))
		must(io.ReadFull(s, make([]byte, 100)))
		wantError(t, errors.Join(w.Abort(), s.peer.Send(t.Context(), []byte("after the hole")), s.peer.Close()), nil)
		for range 2 {
			_, err := io.ReadAll(s)
			wantError(t, err, channel.ErrAbandoned)
		}
	})
}

func TestNetConnFailureIsNotEOF(t *testing.T) {
	withStream(t, channel.Config{}, smallLimits, func(t *testing.T, s stream) {
		s.peerConn.Close()
		_, err := io.ReadAll(s)
		wantError(t, err, net.ErrClosed)
		_, err = s.Write([]byte{0})
		wantError(t, err, net.ErrClosed)
	})
}

func TestNetConnRefusesAChannelThatIsNoStream(t *testing.T) {
	for _, cfg := range []channel.Config{{Unordered: true}, {Reliability: channel.Lifetime(time.Hour)}, {Reliability: channel.Retransmits(9)}} {
		withStream(t, cfg, smallLimits, func(t *testing.T, s stream) {
			_, err := s.Read(make([]byte, 1))
			wantError(t, err, errors.ErrUnsupported)
			_, err = s.Write([]byte{0})
			wantError(t, err, errors.ErrUnsupported)
			s.Close()
			if got, _ := s.drain(t); len(got) > 0 {
				t.Errorf("%+v: %d bytes were sent", cfg, len(got))
			}
		})
	}
}
