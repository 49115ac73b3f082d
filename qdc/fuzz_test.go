package qdc_test

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/qdc"
)

// FuzzReceiver lets the input drive the peer: each step is an operation on one of
// four streams, with up to 31 bytes. Whatever it does, nothing may panic or hang,
// every call must end with an error of a documented kind, and the receive buffer
// must hold no more than was sent.
func FuzzReceiver(f *testing.F) {
	const (
		opFinish = iota
		opWrite
		opReset
		opAbort
		opDatagram
		opWait
		opOpen
		opClose
	)
	step := func(op, stream byte, raw string) string { return string([]byte{op<<2 | stream, byte(len(raw))}) + raw }
	whole := func(raw string) string { return step(opFinish, 0, raw) }
	for dialect := range uint8(3) {
		f.Add(dialect, []byte(whole("\x01\x00\x00\x00\x00\x00\x00")+whole("\x01\x02\x01b")+whole("\x01\x02\x00a")+whole("\x01\x01")+whole("\x01\x01")))
		f.Add(dialect, []byte(step(opWrite, 1, "\x01\x03\x00\x02a")+whole("\x01\x00\x02\x00\x05\x00\x00")+step(opReset, 1, "")+whole("\x01\x02\x02c")+step(opClose, 0, "")))
		f.Add(dialect, []byte(whole("\x01\x00\x01\x00\x00\x00\x00")+step(opDatagram, 0, "\x01\x02\x03\x01x")+step(opOpen, 3, "")+whole("\x03\x0a\x00\x02\x02\x00\x01")+whole("\x03\x01")+whole("\x03\x08")))
	}
	f.Fuzz(func(t *testing.T, dialect uint8, input []byte) {
		s := setup{config: qdc.Config{Limits: channel.Limits{MaxMessageSize: 20, ReceiveBuffer: 1000, MaxChannels: 6, AcceptBacklog: 3}}}
		switch dialect % 3 {
		case 1:
			s.token = alpn.Ext
		case 2:
			s.config.Dialect = qdc.Quicdc
		}
		play(t, s, func(s script) {
			app := &fuzzApp{script: s}
			app.tasks.Go(app.acceptAll)
			var streams [4]*quic.SendStream
			steps := len(input) / 2
			for len(input) >= 2 && s.peer.Context().Err() == nil {
				op, slot := input[0]>>2%8, input[0]%4
				n := min(int(input[1]%32), len(input)-2)
				raw := input[2 : 2+n]
				input = input[2+n:]
				if op <= opAbort && streams[slot] == nil {
					if streams[slot], _ = s.peer.OpenUniStream(); streams[slot] == nil {
						break
					}
				}
				switch str := streams[slot]; op {
				case opFinish:
					_, _ = str.Write(raw)
					_, streams[slot] = str.Close(), nil
				case opWrite:
					_, _ = str.Write(raw)
				case opReset, opAbort:
					code := quic.StreamErrorCode(0x04 + opReset - op)
					if n > 0 { // the refusal of a channel
						code = 1<<61 | quic.StreamErrorCode(raw[0]%8)
					}
					str.CancelWrite(code)
					streams[slot] = nil
				case opDatagram:
					_ = s.peer.SendDatagram(raw)
				case opWait:
					time.Sleep(time.Duration(n) * 10 * ms)
				case opOpen:
					if ch, err := s.conn.OpenChannel(s.within(ms), channel.Config{Negotiated: n%2 == 0, ID: uint64(slot)}); err == nil {
						app.serve(ch)
					}
				case opClose:
					app.closeOne(int(slot))
				}
			}
			time.Sleep(time.Second)
			if unread := s.conn.Stats().UnreadBytes; unread < 0 || unread > 200*steps {
				s.Errorf("%d bytes are unread", unread)
			}
			check(s, s.conn.Close())
			app.tasks.Wait()
			if end, _ := errors.AsType[*channel.ConnError](context.Cause(s.conn.Context())); end.Ending == channel.EndFailure {
				s.Errorf("the connection failed: %v", end)
			}
		})
	})
}

// fuzzApp echoes on every channel.
type fuzzApp struct {
	script
	tasks sync.WaitGroup

	mu       sync.Mutex
	channels []channel.DataChannel
}

func (a *fuzzApp) acceptAll() {
	for {
		ch, err := a.conn.AcceptChannel(context.Background())
		if err != nil {
			return
		}
		a.serve(ch)
	}
}

func (a *fuzzApp) serve(ch channel.DataChannel) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.channels = append(a.channels, ch)
	a.tasks.Go(func() {
		for {
			m, err := ch.Receive(context.Background())
			closed, _ := errors.AsType[*channel.ClosedError](err)
			switch {
			case err == nil:
				_ = ch.Send(context.Background(), m.Data)
			case errors.As(err, new(*channel.SizeError)):
				if _, r, err := ch.NextReader(context.Background()); err == nil {
					_, _ = io.Copy(io.Discard, r)
					r.Close()
				}
			case errors.Is(err, io.EOF) || errors.Is(err, net.ErrClosed):
				return
			case closed != nil && closed.Remote && closed.Reason != "": // the peer refused the channel
				return
			default:
				a.Errorf("Receive: %v", err)
				return
			}
		}
	})
}

func (a *fuzzApp) closeOne(i int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.channels) > 0 {
		a.channels[i%len(a.channels)].Close()
	}
}
