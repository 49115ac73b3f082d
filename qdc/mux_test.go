package qdc_test

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/qdc"
)

func playMux(t *testing.T, link netem.Link, token string, flows qdc.Flows, body func(t *testing.T, client, server *qdc.Mux)) {
	synctest.Test(t, func(t *testing.T) {
		path := newPath(t, link)
		client, server := quicPair(t, path.Client(), path.Server(), token, qdc.QUICConfig(nil), qdc.QUICConfig(nil))
		body(t, must(qdc.NewMux(client, channel.Client, flows, nil))(t), must(qdc.NewMux(server, channel.Server, flows, nil))(t))
	})
}

func sendStream(t *testing.T, m *qdc.Mux, b []byte) {
	t.Helper()
	str := must(m.OpenUniStreamSync(t.Context()))(t)
	must(str.Write(b))(t)
	check(t, str.Close())
}

// expectMedia sends a stream and a datagram on the flow and checks that both arrive.
func expectMedia(t *testing.T, from, to *qdc.Mux, flow byte) {
	t.Helper()
	packet := []byte{flow, 2, 'h', 'i'}
	sendStream(t, from, packet)
	if got, err := io.ReadAll(must(to.AcceptUniStream(t.Context()))(t)); err != nil || string(got) != string(packet) {
		t.Fatalf("the stream has %x, error %v", got, err)
	}
	check(t, from.SendDatagram(packet))
	if got, err := to.ReceiveDatagram(t.Context()); err != nil || string(got) != string(packet) {
		t.Fatalf("the datagram has %x, error %v", got, err)
	}
}

func expectMessage(t *testing.T, from, to *qdc.Mux, cfg channel.Config) channel.DataChannel {
	t.Helper()
	ch := open(t, from.Conn(), cfg)
	check(t, ch.Send(t.Context(), []byte("hi")))
	if m, err := must(to.Conn().AcceptChannel(t.Context()))(t).Receive(t.Context()); err != nil || string(m.Data) != "hi" {
		t.Fatalf("received %q, error %v", m.Data, err)
	}
	return ch
}

func TestChannelIDsAvoidTheFlows(t *testing.T) {
	for _, c := range []struct {
		flows          qdc.Flows
		flow           byte
		client, server []uint64
	}{
		{qdc.FlowBit, 2, []uint64{0, 4, 8}, []uint64{1, 5, 9}},
		{qdc.FlowIDs(0, 1, 4), 0, []uint64{2, 6, 8}, []uint64{3, 5, 7}},
	} {
		playMux(t, cleanLink, "roq-09", c.flows, func(t *testing.T, client, server *qdc.Mux) {
			for i := range c.client {
				a, b := expectMessage(t, client, server, channel.Config{}), expectMessage(t, server, client, channel.Config{})
				if a.ID() != c.client[i] || b.ID() != c.server[i] {
					t.Errorf("got IDs %d and %d, want %d and %d", a.ID(), b.ID(), c.client[i], c.server[i])
				}
			}
			expectMedia(t, client, server, c.flow)
			_, err := client.Conn().OpenChannel(t.Context(), channel.Config{Negotiated: true, ID: uint64(c.flow)})
			if err == nil || !strings.Contains(err.Error(), "RoQ flow") {
				t.Errorf("negotiating a flow's ID: %v", err)
			}
		})
	}
}

func TestDatagramsAreSortedToo(t *testing.T) {
	playMux(t, cleanLink, alpn.RoQMux+"-ext", qdc.FlowBit, func(t *testing.T, client, server *qdc.Mux) {
		expectMessage(t, client, server, channel.Config{Reliability: channel.Retransmits(0)})
		expectMedia(t, client, server, 3)
	})
}

func TestTheMediaOutlivesTheChannels(t *testing.T) {
	for want, end := range map[channel.Ending]func(*testing.T, *qdc.Mux){
		channel.EndShutdown:  func(t *testing.T, m *qdc.Mux) { check(t, m.Conn().Shutdown(t.Context())) },
		channel.EndClosed:    func(t *testing.T, m *qdc.Mux) { check(t, m.Conn().Close()) },
		channel.EndViolation: func(t *testing.T, m *qdc.Mux) { sendStream(t, m, []byte{0, 0x3f}) },
	} {
		playMux(t, cleanLink, alpn.RoQMux, qdc.FlowBit, func(t *testing.T, client, server *qdc.Mux) {
			expectMessage(t, client, server, channel.Config{})
			end(t, client)
			for _, m := range []*qdc.Mux{client, server} {
				_, err := m.Conn().AcceptChannel(t.Context())
				if got, ok := errors.AsType[*channel.ConnError](err); !ok || got.Ending != want {
					t.Errorf("got %v, want %v", err, want)
				}
			}
			expectMedia(t, client, server, 2)
			expectMedia(t, server, client, 2)

			check(t, client.CloseWithError(0, ""))
			if _, err := server.AcceptUniStream(t.Context()); !errors.Is(err, net.ErrClosed) {
				t.Errorf("after the connection's close: %v", err)
			}
		})
	}
}

func TestUnknownFlowsAndSilentStreamsBlockNobody(t *testing.T) {
	playMux(t, cleanLink, "roq-09", qdc.FlowIDs(2), func(t *testing.T, client, server *qdc.Mux) {
		silent := must(client.OpenUniStreamSync(t.Context()))(t)
		rtp := append([]byte{9, 0x44, 0xb0}, make([]byte, 1200)...)
		for range 5000 { // more than the peer's limit on streams
			sendStream(t, client, rtp)
		}
		check(t, client.SendDatagram(rtp[:100]))
		expectMedia(t, client, server, 2)
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		check(t, expectMessage(t, client, server, channel.Config{}).Shutdown(ctx))
		if unread := server.Conn().Stats().UnreadBytes; unread != 0 {
			t.Errorf("%d bytes are held", unread)
		}

		must(silent.Write([]byte{2}))(t)
		if str := must(server.AcceptUniStream(t.Context()))(t); str.StreamID() != silent.StreamID() {
			t.Errorf("got stream %d", str.StreamID())
		}
	})
}

func TestAStreamThatOurBackPressureMaySilenceIsWaitedFor(t *testing.T) {
	play(t, setup{shared: true, config: qdc.Config{Limits: channel.Limits{ReceiveBuffer: 1000}}}, func(s script) {
		unread, ch := s.opened(openOrdered), s.opened("05 00 00 4100 00 00 00")
		long := strings.Repeat("61", 1000)
		s.send("01 02 00"+long, "01 02 01"+long)
		silent := s.stream()
		s.send("05 01")
		s.receiveNothing(ch)

		s.receive(unread, strings.Repeat("a", 1000))
		s.finish(silent, "05 02 00 62")
		s.receive(ch, "b")
		s.receiveError(ch, io.EOF)
	})
}

func TestMediaMayComeBetweenRepeatedCloses(t *testing.T) {
	play(t, setup{shared: true}, func(s script) {
		s.send("09 01", "02 01 00", "09 01")
		s.expect("09 01", "09 01", "09 01")
		s.receiveError(open(s, s.conn, channel.Config{Negotiated: true, ID: 9}), io.EOF)
	})
}

func TestAMessageCutShortByCloseCarriesTheGoodbye(t *testing.T) {
	for _, size := range []int{10, 2000} { // the second waits for flow control
		play(t, setup{shared: true, peer: func(c *quic.Config) { c.InitialStreamReceiveWindow = 1000 }}, func(s script) {
			w := must(s.opened(openOrdered).NextWriter(s.Context(), channel.Binary))(s)
			must(w.Write(make([]byte, size)))(s)
			str := s.nextStream()
			check(s, s.conn.Close())
			time.Sleep(time.Second)
			s.expectReset(str, 0x71646300)
		})
	}
}

// 2 Mbit/s of RTP beside a saturating channel must keep its rate, and be delayed by
// no more than the path with a full queue, plus 10 ms.
func TestBulkDataDoesNotStarveTheMedia(t *testing.T) {
	const (
		size     = 1000
		interval = 4 * ms
		packets  = 5000
	)
	link := netem.Link{Delay: 25 * ms, Rate: 20e6}
	for _, carrier := range []string{"datagrams", "streams"} {
		playMux(t, link, alpn.RoQMux, qdc.FlowBit, func(t *testing.T, client, server *qdc.Mux) {
			ctx, stop := context.WithCancel(t.Context())
			var tasks sync.WaitGroup
			var bulkBytes atomic.Int64
			bulk := open(t, client.Conn(), channel.Config{})
			far := must(server.Conn().AcceptChannel(ctx))(t)
			tasks.Go(func() {
				for block := make([]byte, 16<<10); bulk.Send(ctx, block) == nil; {
				}
			})
			tasks.Go(func() {
				for m, err := far.Receive(ctx); err == nil; m, err = far.Receive(ctx) {
					bulkBytes.Add(int64(len(m.Data)))
				}
			})

			start := time.Now()
			var mu sync.Mutex
			var delays []time.Duration
			arrived := func(b []byte, err error) {
				if err == nil {
					mu.Lock()
					defer mu.Unlock()
					delays = append(delays, time.Since(start)-time.Duration(binary.BigEndian.Uint64(b[1:])))
				}
			}
			tasks.Go(func() {
				for ctx.Err() == nil {
					arrived(server.ReceiveDatagram(ctx))
				}
			})
			tasks.Go(func() {
				for str, err := server.AcceptUniStream(ctx); err == nil; str, err = server.AcceptUniStream(ctx) {
					tasks.Go(func() { arrived(io.ReadAll(str)) })
				}
			})

			for i := range packets {
				due := time.Duration(i) * interval
				time.Sleep(due - time.Since(start))
				packet := binary.BigEndian.AppendUint64(append(make([]byte, 0, size), 2), uint64(due))[:size]
				if carrier == "streams" {
					sendStream(t, client, packet)
				} else {
					check(t, client.SendDatagram(packet))
				}
			}
			bulkRate := float64(bulkBytes.Load()) * 8 / time.Since(start).Seconds()
			time.Sleep(time.Second)
			stop()
			tasks.Wait()

			slices.Sort(delays)
			p95, bound := delays[len(delays)*95/100], link.Delay+link.QueueDelay()+10*ms
			t.Logf("%s: %d of %d packets, p95 delay %v (bound %v), bulk %.1f Mbit/s", carrier, len(delays), packets, p95, bound, bulkRate/1e6)
			if len(delays) < packets*99/100 || p95 > bound || bulkRate < 14e6 {
				t.Fail()
			}
		})
	}
}
