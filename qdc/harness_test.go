package qdc_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"math/big"
	"net"
	"testing"
	"time"

	"github.com/quic-go/quic-go"
	"go.uber.org/goleak"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/qdc"
)

const ms = time.Millisecond

var cleanLink = netem.Link{Delay: 10 * ms, Rate: 100e6}

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T comparable](v T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		check(t, err)
		return v
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func tlsPair(t testing.TB, token string) (client, server *tls.Config) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	check(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), DNSNames: []string{"localhost"}, NotAfter: time.Now().Add(24 * time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	check(t, err)
	roots := x509.NewCertPool()
	roots.AddCert(must(x509.ParseCertificate(der))(t))
	return &tls.Config{RootCAs: roots, ServerName: "localhost", NextProtos: []string{token}},
		&tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}, NextProtos: []string{token}}
}

// quicPair connects two sockets. Everything is closed when the test ends.
func quicPair(t testing.TB, from, to net.PacketConn, token string, clientConfig, serverConfig *quic.Config) (client, server *quic.Conn) {
	clientTLS, serverTLS := tlsPair(t, token)
	dialer, acceptor := &quic.Transport{Conn: from}, &quic.Transport{Conn: to}
	t.Cleanup(func() {
		dialer.Close()
		acceptor.Close()
	})
	ln := must(acceptor.Listen(serverTLS, serverConfig))(t)
	client = must(dialer.Dial(t.Context(), to.LocalAddr(), clientTLS, clientConfig))(t)
	return client, must(ln.Accept(t.Context()))(t)
}

// connPair joins two of our connections on a clean path, until the test ends.
func connPair(t testing.TB, token string, serverConfig *qdc.Config) (client, server channel.Conn) {
	path := newPath(t, cleanLink)
	near, far := quicPair(t, path.Client(), path.Server(), token, qdc.QUICConfig(nil), qdc.QUICConfig(serverConfig))
	client, server = must(qdc.NewConn(near, channel.Client, nil))(t), must(qdc.NewConn(far, channel.Server, serverConfig))(t)
	t.Cleanup(func() {
		client.Close()
		server.Close()
	})
	return client, server
}

func newPath(t testing.TB, link netem.Link) *netem.Path {
	path := netem.NewPath(1, link)
	t.Cleanup(path.Close)
	return path
}

func open(t testing.TB, conn channel.Conn, cfg channel.Config) channel.DataChannel {
	t.Helper()
	return must(conn.OpenChannel(t.Context(), cfg))(t)
}
