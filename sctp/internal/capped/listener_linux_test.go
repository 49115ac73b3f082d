package capped

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/dtls"
	"github.com/datachannel/datachannel/internal/udp"
)

// These clients prove their address, and stop at the server's certificate.
func TestStalledQUICHandshakes(t *testing.T) {
	trial{cap: largeCap, heavy: true, peer: func(p *peer) {
		transport := p.quicTransport(newSocket(p.T))
		stalling, release := context.WithCancel(p.ctx)
		p.onLeaving(release)
		stall := func() (admitted bool) {
			result := make(chan error, 2)
			p.tasks.Go(func() {
				_, err := p.dialQUIC(transport, func() error {
					result <- nil
					<-stalling.Done()
					return stalling.Err()
				})
				result <- err
			})
			err := <-result
			if refusal, ok := errors.AsType[*quic.TransportError](err); err != nil && (!ok || refusal.ErrorCode != quic.ConnectionRefused) {
				p.Fatal(err)
			}
			return err == nil
		}
		for n := range maxHandshakes - 1 {
			if !stall() {
				p.Fatalf("refused with %d handshakes in progress", n)
			}
		}
		p.addBystanders()
		p.await("the last place", stall)
		for range 100 {
			if stall() {
				p.Fatal("a handshake was admitted past the limit")
			}
		}
	}, server: func(*server) {}}.run(t)
}

// These clients send a ClientHello and nothing more, as from forged addresses.
func TestStalledDTLSHandshakes(t *testing.T) {
	const below, above = maxHandshakes - 8, 2 * maxHandshakes
	const serverHello, helloVerifyRequest = 2, 3 // RFC 6347 §4.2.2
	trial{cap: largeCap, heavy: true, peer: func(p *peer) {
		hello := p.clientHello()
		for n := range above {
			switch answer := p.answerTo(hello); {
			case n < maxHandshakes/4-8 && answer != serverHello, n >= maxHandshakes/4 && answer != helloVerifyRequest:
				p.Fatalf("hello %d was answered by message type %d", n, answer)
			case n == below:
				p.meet()
				p.meet()
			}
		}
		p.addBystanders()
	}, server: func(s *server) {
		s.meet()
		if n := s.log.handshakes.Load(); n > 0 {
			s.Errorf("%d handshakes were dropped below the limit", n)
		}
		s.meet()
		s.await("the excess to be dropped", func() bool { return s.log.handshakes.Load() >= above-maxHandshakes })
	}}.run(t)
}

func (p *peer) clientHello() []byte {
	ctx, cancel := context.WithCancel(p.ctx)
	defer cancel()
	var hello atomic.Pointer[[]byte]
	_, err := dtls.Handshake(ctx, udp.NewLink(&udp.Path{Remote: p.serverAddr, Relay: func(b []byte) {
		hello.CompareAndSwap(nil, new(slices.Clone(b)))
		cancel()
	}}), p.dtlsConfig())
	if hello.Load() == nil {
		p.Fatal(err)
	}
	return *hello.Load()
}

// answerTo sends hello from a new address, and returns the answer's handshake type.
func (p *peer) answerTo(hello []byte) byte {
	const recordHeader = 13
	socket := newSocket(p.T)
	for answer := make([]byte, recordHeader+1); ; {
		_, err := socket.WriteTo(hello, p.serverAddr)
		p.check(errors.Join(err, socket.SetReadDeadline(time.Now().Add(repeatAfter)), p.ctx.Err()))
		if _, err := socket.Read(answer); !errors.Is(err, os.ErrDeadlineExceeded) {
			p.check(err)
			return answer[recordHeader]
		}
	}
}

// mutable is a socket that can fall silent.
type mutable struct {
	net.PacketConn
	muted atomic.Bool
}

func (m *mutable) WriteTo(b []byte, to net.Addr) (int, error) {
	if m.muted.Load() {
		return len(b), nil
	}
	return m.PacketConn.WriteTo(b, to)
}

func TestSilence(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport channel.Transport) {
		t.Parallel()
		trial{cap: smallCap, idleTimeout: 4 * time.Second, peer: func(p *peer) {
			socket := &mutable{PacketConn: p.socket}
			p.dial(socket, transport)
			p.meet()
			socket.muted.Store(true)
		}, server: func(s *server) {
			conn := s.conn()
			ch, err := conn.OpenChannel(s.ctx, channel.Config{})
			s.meet()
			if err == nil { // or a pause of the machine was silence enough
				_, err = ch.Receive(s.ctx)
				s.expectEnding(ch.Send(s.ctx, nil), channel.EndTimeout)
			}
			s.expectEnding(err, channel.EndTimeout)
			_, err = conn.AcceptChannel(s.ctx)
			s.expectEnding(err, channel.EndTimeout)
			_, err = conn.OpenChannel(s.ctx, channel.Config{})
			s.expectEnding(err, channel.EndTimeout)
		}}.run(t)
	})
}

func TestSDPSize(t *testing.T) {
	trial{cap: smallCap, peer: func(p *peer) {
		for size, want := range map[int]int{
			maxSDP:     http.StatusCreated,
			maxSDP + 1: http.StatusRequestEntityTooLarge,
			endless:    http.StatusRequestEntityTooLarge,
		} {
			if got := p.postOffer(size); got != want {
				p.Errorf("an offer of %d bytes got status %d, want %d", size, got, want)
			}
			p.echo()
		}
	}, server: func(*server) {}}.run(t)
}

// postOffer sends an offer that is padded to size, for as long as the server takes it.
// An http.Client might report the failed write in place of the status.
func (p *peer) postOffer(size int) (status int) {
	offer := "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nt=0 0\r\nm=application 9 UDP/DTLS/SCTP webrtc-datachannel\r\n" +
		"a=mid:0\r\na=ice-ufrag:peer\r\na=ice-pwd:0123456789012345678901\r\na=setup:actpass\r\na=sctp-port:5000\r\n" +
		"a=fingerprint:" + p.server.Fingerprint + "\r\na=padding:"
	conn, err := net.Dial("tcp", strings.TrimPrefix(p.server.URL, "http://"))
	p.check(err)
	defer conn.Close()
	p.check(conn.SetDeadline(time.Now().Add(patience)))
	p.tasks.Go(func() {
		_, err := fmt.Fprintf(conn, "POST / HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/sdp\r\nContent-Length: %d\r\n\r\n%s", size, offer)
		padding := slices.Repeat([]byte("x"), 64*kib)
		for left := size - len(offer); left > 0 && err == nil; left -= len(padding) {
			_, err = conn.Write(padding[:min(left, len(padding))])
		}
	})
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	p.check(err)
	defer response.Body.Close()
	return response.StatusCode
}
