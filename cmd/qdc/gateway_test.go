package main_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/internal/netns"
)

func TestGatewayKeepsOrMapsRetransmits(t *testing.T) {
	t.Parallel()
	s := listen(t, nil, nil, "serve", "--transport", "qdc", "--once")
	g := s.gateway()
	g.dial("hi", "--transport", "sctp", "--retransmits", "3", "--unordered", "--label", "x").exits(0)
	s.exits(0, "qdc-04-ext", `channel "x" (unordered, retransmits 3)`).printed("hi")

	s = listen(t, nil, nil, "serve", "--transport", "qdc", "--once", "--dialect", "draft")
	g = s.gateway()
	g.dial("hi", "--transport", "sctp", "--retransmits", "30").exits(0)
	s.exits(0, "(ordered, lifetime ").printed("hi")
	g.interrupt().exits(0, "retransmits 30 becomes lifetime")
}

func TestGatewayShutsBothSidesDown(t *testing.T) {
	t.Parallel()
	s := echoServer(t, "--once")
	g := s.gateway()
	p := g.dial("hi", "--transport", "sctp", "--linger", "1h")
	p.out.await(t, "hi")
	g.interrupt().exits(0)
	p.exits(0)
	s.exits(0)
}

func TestGatewayOutlivesItsServer(t *testing.T) {
	t.Parallel()
	if !netns.Enter(t) {
		return
	}
	cert := issue(t, nil, time.Hour)
	dead := &server{process: &process{t: t}, Addr: "127.0.0.1:4433", Fingerprint: cert.fingerprint}
	g := dead.gateway("--http", "0")
	for _, p := range []*process{
		g.dial("x", "--transport", "sctp"),
		g.dial("", "--transport", "sctp"),
		g.dial("x", "--transport", "qdc"),
		start(t, nil, nil, "dial", g.HTTP).exits(1, "502"),
	} {
		p.exits(1, "the gateway cannot reach its server", "no answer")
	}

	// A server for one connection shows that the one made for the offer is the one used.
	s := echoServer(t, "--listen", dead.Addr, "--cert", cert.file, "--once")
	start(t, strings.NewReader("hi"), nil, "dial", g.HTTP, "--transport", "sctp", "--linger", "0").exits(0).printed("hi")
	s.exits(0)
}

// identity is a certificate for localhost, in one file with its key.
type identity struct {
	cert              *x509.Certificate
	key               *ecdsa.PrivateKey
	file, fingerprint string
}

// issue returns an authority if ca is nil.
func issue(t *testing.T, ca *identity, left time.Duration) *identity {
	id := &identity{key: must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), file: filepath.Join(t.TempDir(), "id.pem")}
	id.cert = &x509.Certificate{
		Subject: pkix.Name{CommonName: rand.Text()}, DNSNames: []string{"localhost"},
		NotBefore: time.Now().Add(-24 * time.Hour), NotAfter: time.Now().Add(left), IsCA: ca == nil, BasicConstraintsValid: true,
	}
	if ca == nil {
		ca = id
	}
	der := must(x509.CreateCertificate(rand.Reader, id.cert, ca.cert, id.key.Public(), ca.key))
	id.cert, id.fingerprint = must(x509.ParseCertificate(der)), datachannel.Fingerprint(tls.Certificate{Certificate: [][]byte{der}})
	f := must(os.Create(id.file))
	defer f.Close()
	must(f.Write(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})))
	must(f.Write(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(id.key))})))
	return id
}

func TestGatewayAuthenticatesItsServer(t *testing.T) {
	t.Parallel()
	ca, stranger := issue(t, nil, time.Hour), issue(t, nil, time.Hour)
	valid, expired, ours := issue(t, ca, time.Hour), issue(t, ca, -time.Hour), issue(t, ca, time.Hour)
	s := echoServer(t, "--cert", valid.file, "--client-fingerprint", ours.fingerprint)
	old := echoServer(t, "--cert", expired.file)
	_, port, _ := strings.Cut(s.Addr, ":")
	through := func(to string, flags ...string) *process {
		g := listen(t, nil, nil, append([]string{"gateway", "--to", to}, flags...)...)
		return g.dial("hi", "--transport", "sctp")
	}
	through("localhost:"+port, "--ca", ca.file, "--cert", ours.file).exits(0).printed("hi")
	through(s.Addr, "--ca", ca.file, "--cert", ours.file, "--server-name", "other.example").exits(1, "authentication failed", "other.example")
	through("localhost:"+port, "--ca", stranger.file, "--cert", ours.file).exits(1, "unknown authority")
	through(old.Addr, "--ca", ca.file, "--server-name", "localhost").exits(1, "expired")
	lapsed := issue(t, nil, -time.Hour)
	orphan := echoServer(t, "--cert", issue(t, lapsed, time.Hour).file)
	through(orphan.Addr, "--ca", lapsed.file, "--server-name", "localhost").exits(1, "expired")
	through(s.Addr, "--fingerprint", s.Fingerprint, "--cert", stranger.file).exits(1, "rejected our certificate")
	through(s.Addr, "--fingerprint", stranger.fingerprint, "--cert", ours.file).exits(1, "authentication failed", "fingerprint")
	through(s.Addr, "--fingerprint", s.Fingerprint).exits(1, "rejected our certificate")
}

func TestGatewayAuthenticatesItsClients(t *testing.T) {
	t.Parallel()
	if !netns.Enter(t) {
		return
	}
	ca, stranger := issue(t, nil, time.Hour), issue(t, nil, time.Hour)
	valid, expired := issue(t, ca, time.Hour), issue(t, ca, -time.Hour)
	s := listen(t, nil, nil, "serve")
	g := s.gateway("--client-ca", ca.file, "--http", "0", "--token", "secret")
	start(t, nil, nil, "dial", g.HTTP, "--cert", valid.file).exits(1, "401")
	if strings.Contains(s.log.String(), "connected") {
		t.Error("an offer without the token reached the server")
	}
	for _, transport := range []string{"qdc", "sctp"} {
		for _, target := range [][]string{{g.Addr, "--fingerprint", g.Fingerprint}, {g.HTTP, "--token", "secret"}} {
			dial := func(input string, flags ...string) *process {
				args := append([]string{"dial", "--linger", "0", "--transport", transport}, target...)
				return start(t, strings.NewReader(input), nil, append(args, flags...)...)
			}
			dial("none").exits(1, "certificate")
			dial("stranger", "--cert", stranger.file).exits(1, "certificate")
			dial("expired", "--cert", expired.file).exits(1, "certificate")
			dial("+", "--cert", valid.file).exits(0)
		}
	}
	g.interrupt().exits(0)
	s.interrupt().exits(0).printed("++++")
}

func TestGatewayPinsItsClients(t *testing.T) {
	t.Parallel()
	friend, stranger := issue(t, nil, time.Hour), issue(t, nil, time.Hour)
	s := listen(t, nil, nil, "serve")
	g := s.gateway("--client-fingerprint", friend.fingerprint)
	for _, transport := range []string{"qdc", "sctp"} {
		g.dial("stranger", "--transport", transport, "--cert", stranger.file).exits(1, "certificate")
		g.dial("+", "--transport", transport, "--cert", friend.file, "--linger", "0").exits(0)
	}
	g.interrupt().exits(0)
	s.interrupt().exits(0).printed("++")
}
