package capped

import (
	"context"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/datachannel/datachannel/channel"
)

func TestMessageSize(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport channel.Transport) {
		trial{cap: bufferCap, heavy: true, peer: func(p *peer) {
			ch, payload := p.open(p.dial(p.socket, transport)), make([]byte, maxMessage+1)
			p.check(ch.Send(p.ctx, payload[:maxMessage]))
			p.meet()
			w, err := ch.NextWriter(p.ctx, channel.Binary)
			p.check(err)
			_, err = w.Write(payload)
			p.check(errors.Join(err, w.Close(), ch.Send(p.ctx, []byte("after"))))
			p.receive(ch, "still usable")
		}, server: func(s *server) {
			ch := s.accept(s.conn())
			if m, err := ch.Receive(s.ctx); err != nil || len(m.Data) != maxMessage {
				s.Fatalf("received %d bytes, %v", len(m.Data), err)
			}
			s.meet()
			_, err := ch.Receive(s.ctx)
			s.expectTooLarge(err)
			_, r, err := ch.NextReader(s.ctx)
			s.check(err)
			if n, err := io.Copy(io.Discard, r); err != nil || n != maxMessage+1 {
				s.Fatalf("read %d bytes, %v", n, err)
			}
			s.receive(ch, "after")
			s.expectTooLarge(ch.Send(s.ctx, make([]byte, maxMessage+1)))
			s.check(ch.Send(s.ctx, []byte("still usable")))
		}}.run(t)
	})
}

func TestReceiveBuffer(t *testing.T) {
	const size, below = 64 * kib, receiveBuffer - mib
	eachTransport(t, func(t *testing.T, transport channel.Transport) {
		trial{cap: bufferCap, heavy: true, peer: func(p *peer) {
			ch, payload := p.open(p.dial(p.socket, transport)), make([]byte, size)
			p.expectHeldBack(below/size, endless/size, func(int) error { return ch.Send(p.ctx, payload) })
			p.meet()
		}, server: func(s *server) {
			conn := s.conn()
			ch := s.accept(conn)
			s.awaitBytes(ch, below)
			s.meet()
			s.meet()
			s.expectHolding(conn, receiveBuffer+window)
			// Reading lets the sender go on.
			for held := ch.Stats().MessagesReceived; ch.Stats().MessagesReceived < held+8; {
				if m, err := ch.Receive(s.ctx); err != nil || len(m.Data) != size {
					s.Fatalf("received %d bytes, %v", len(m.Data), err)
				}
			}
		}}.run(t)
	})
}

// The peer takes next to nothing, so what the server sends stays in its buffers.
func TestSendBuffers(t *testing.T) {
	const size, perChannel = 64 * kib, channelSendBuffer/(64*kib) - 1
	eachTransport(t, func(t *testing.T, transport channel.Transport) {
		trial{cap: bufferCap, peer: func(p *peer) {
			p.script(transport)
			p.meet()
		}, server: func(s *server) {
			conn, payload := s.conn(), make([]byte, size)
			fill := func(ch channel.DataChannel) channel.DataChannel {
				for range perChannel {
					s.check(ch.Send(s.ctx, payload))
				}
				return ch
			}
			overfill := func(next func() channel.DataChannel, limit int) {
				var err error
				for sent := 0; err == nil && sent < endless; sent += size {
					// Expiring too soon could only hide a fault.
					ctx, cancel := context.WithTimeout(s.ctx, 50*time.Millisecond)
					err = next().Send(ctx, payload)
					cancel()
				}
				if buffered := conn.Stats().BufferedBytes; !errors.Is(err, context.DeadlineExceeded) || buffered > limit {
					s.Fatalf("%d bytes are buffered, want at most %d; Send gave %v", buffered, limit, err)
				}
			}
			first := fill(s.open(conn))
			overfill(func() channel.DataChannel { return first }, channelSendBuffer)
			for range sendBuffer/channelSendBuffer - 1 {
				fill(s.open(conn))
			}
			overfill(func() channel.DataChannel { return s.open(conn) }, sendBuffer+size)
			s.check(s.open(conn).Send(s.ctx, make([]byte, maxMessage)))
			s.meet()
		}}.run(t)
	})
}
