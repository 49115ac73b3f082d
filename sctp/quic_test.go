package sctp

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/internal/netem"
)

// quicFlow saturates one QUIC stream, whose controller is Reno, across the path.
func quicFlow(t *testing.T, path *netem.Path) *meter {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{DNSNames: []string{"server"}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	cert, err := x509.ParseCertificate(der)
	must(t, err)
	secure := &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}},
		RootCAs:      x509.NewCertPool(), ServerName: "server", NextProtos: []string{"bulk"},
	}
	secure.RootCAs.AddCert(cert)
	wide := &quic.Config{InitialStreamReceiveWindow: 4 << 20, InitialConnectionReceiveWindow: 4 << 20, InitialPacketSize: 1452}

	client, server := &quic.Transport{Conn: path.NewClient()}, &quic.Transport{Conn: path.NewServer()}
	listener, err := server.Listen(secure, wide)
	must(t, err)
	near, err := client.Dial(t.Context(), listener.Addr(), secure, wide)
	must(t, err)
	far, err := listener.Accept(t.Context())
	must(t, err)
	out, err := near.OpenUniStream()
	must(t, err)
	_, err = out.Write([]byte{0})
	must(t, err)
	in, err := far.AcceptUniStream(t.Context())
	must(t, err)

	m, data, sink := new(meter), make([]byte, 64<<10), make([]byte, 64<<10)
	background(t,
		func(context.Context) error {
			_, err := out.Write(data)
			return err
		},
		func(context.Context) error {
			n, err := in.Read(sink)
			m.Add(int64(n))
			return err
		})
	t.Cleanup(func() {
		must(t, client.Close())
		must(t, server.Close())
	})
	return m
}
