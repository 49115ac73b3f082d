package dtls

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"testing"
	"testing/synctest"

	pion "github.com/pion/dtls/v3"
	"github.com/pion/dtls/v3/pkg/crypto/selfsign"
	"go.uber.org/goleak"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/udp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// links returns two joined links. What the first sends passes through *tap.
func links() (a, b *udp.Link, tap *func([]byte)) {
	a, b = udp.NewLink(nil), udp.NewLink(nil)
	deliver, addr := b.Deliver, &net.UDPAddr{}
	a.SetPath(&udp.Path{Local: addr, Remote: addr, Overhead: 28, Relay: func(p []byte) { deliver(p) }})
	b.SetPath(&udp.Path{Local: addr, Remote: addr, Overhead: 28, Relay: a.Deliver})
	return a, b, &deliver
}

func serve(t *testing.T, link *udp.Link) <-chan *Conn {
	cert, err := selfsign.GenerateSelfSigned()
	if err != nil {
		t.Fatal(err)
	}
	result := make(chan *Conn, 1)
	go func() {
		conn, _ := Handshake(t.Context(), link, Config{Role: channel.Server, Certificates: []tls.Certificate{cert}, Log: slog.New(slog.DiscardHandler)})
		result <- conn
	}()
	return result
}

func TestRecords(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b, tap := links()
		accepted := serve(t, b)
		client, err := Handshake(t.Context(), a, Config{Log: slog.New(slog.DiscardHandler)})
		if err != nil {
			t.Fatal(err)
		}
		server := <-accepted
		defer server.Close()

		var held [][]byte
		*tap = func(p []byte) { held = append(held, append([]byte(nil), p...)) }
		const count = 1000
		for range count {
			_, _ = client.Write(make([]byte, 100))
		}
		if overhead, _, _ := client.Path(); overhead != 28+len(held[0])-100 {
			t.Errorf("the overhead is not %d", overhead)
		}
		for i := range held { // backwards, each twice
			b.Deliver(held[count-1-i])
			b.Deliver(held[count-1-i])
		}
		buf := make([]byte, 200)
		for i := range count {
			if synctest.Wait(); server.Buffered() == 0 && i < count-2 {
				t.Fatalf("nothing is buffered before record %d", i)
			}
			if n, err := server.Read(buf); n != 100 {
				t.Fatalf("record %d: %v", i, err)
			}
		}
		if synctest.Wait(); server.Buffered() != 0 {
			t.Errorf("%d replays count as buffered", server.Buffered())
		}
		*tap = b.Deliver
		_ = client.Close()
		if _, err := server.Read(buf); !errors.Is(err, io.EOF) {
			t.Errorf("got %v", err)
		}
	})
}

func TestOtherClients(t *testing.T) {
	for name, c := range map[string]struct {
		option   pion.ClientOption
		overhead int // zero for a refusal
	}{
		"no ALPN and no SRTP": {pion.WithServerName("x"), 28 + 37},
		"old SRTP profile":    {pion.WithSRTPProtectionProfiles(pion.SRTP_AES128_CM_HMAC_SHA1_80), 28 + 37},
		"ChaCha20":            {pion.WithCipherSuites(pion.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256), 28 + 29},
		"CBC":                 {pion.WithCipherSuites(pion.TLS_ECDHE_ECDSA_WITH_AES_256_CBC_SHA), 0},
		"other ALPN":          {pion.WithSupportedProtocols("coap"), 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			a, b, _ := links()
			accepted := serve(t, b)
			client, err := pion.ClientWithOptions(&carrier{link: a}, a.RemoteAddr(), pion.WithInsecureSkipVerify(true), c.option)
			if err != nil {
				t.Fatal(err)
			}
			defer client.Close()
			err = client.HandshakeContext(context.Background())
			var overhead int
			if server := <-accepted; server != nil {
				overhead, _, _ = server.Path()
				_ = server.Close()
			}
			if overhead != c.overhead {
				t.Errorf("%s: overhead %d, %v", name, overhead, err)
			}
		})
	}
}

func TestHandshakeBytesAreBounded(t *testing.T) {
	fragment := append([]byte{typeHandshake, 0xfe, 0xfd, 0, 0, 0, 0, 0, 0, 0, 0, 4, 0}, make([]byte, 1024)...)
	c, taken := new(carrier), 0
	for range 2000 {
		if c.admit(fragment) {
			taken += len(fragment)
		}
	}
	if taken > clearBudget || taken < clearBudget/2 {
		t.Errorf("%d bytes were taken", taken)
	}
}

func FuzzRecords(f *testing.F) {
	f.Add(Refusal())
	f.Add(append([]byte{typeHandshake, 0xfe, 0xfd, 0, 0, 0, 0, 0, 0, 0, 0, 0, 46, typeClientHello}, make([]byte, 45)...))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if _, hello := ClientRandom(packet); hello && (!InClear(packet) || len(packet) <= len(Refusal())) {
			t.Fatal("not a hello")
		}
		c := new(carrier)
		c.confirmed.Store(true)
		if c.admit(packet) && InClear(packet) {
			t.Fatal("plain text was admitted after the handshake")
		}
	})
}
