package datachannel

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/internal/udp"
)

// authority is a root and an intermediate CA.
type authority struct {
	pool         *x509.CertPool
	intermediate tls.Certificate
}

func sign(template *x509.Certificate, key crypto.Signer, lifetime time.Duration, issuer *tls.Certificate) tls.Certificate {
	template.NotBefore, template.NotAfter = time.Now().Add(-24*time.Hour), time.Now().Add(lifetime)
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	der := must(x509.CreateCertificate(rand.Reader, template, issuer.Leaf, key.Public(), issuer.PrivateKey))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: must(x509.ParseCertificate(der))}
}

func newKey() crypto.Signer { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func newAuthority() authority { return newAuthorityFor(time.Hour) }

func newAuthorityFor(lifetime time.Duration) authority {
	ca := func(name string) *x509.Certificate {
		return &x509.Certificate{Subject: pkix.Name{CommonName: name}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign}
	}
	root := sign(ca("root"), newKey(), time.Hour, nil)
	a := authority{x509.NewCertPool(), sign(ca("intermediate"), newKey(), lifetime, &root)}
	a.pool.AddCert(root.Leaf)
	return a
}

func (a authority) issue(lifetime time.Duration, names ...string) []tls.Certificate {
	leaf := sign(&x509.Certificate{DNSNames: names}, newKey(), lifetime, &a.intermediate)
	leaf.Certificate = append(leaf.Certificate, a.intermediate.Certificate[0])
	return []tls.Certificate{leaf}
}

type verdict int

const (
	admitted verdict = iota
	serverRejected
	clientRejected
)

type authCase struct {
	client, server Config
	want           verdict
}

// authCases must be called inside the bubble whose clock will judge the dates.
func authCases() map[string]authCase {
	ca, other, lapsed := newAuthority(), newAuthority(), newAuthorityFor(-time.Hour)
	good, expired, self := ca.issue(time.Hour, "server.example"), ca.issue(-time.Hour, "server.example"), newCertificates()
	// An impostor has the certificate, but not its key.
	stolen := []tls.Certificate{{Certificate: good[0].Certificate, PrivateKey: newKey()}}
	pin := func(certs []tls.Certificate) []string { return []string{Fingerprint(certs[0])} }
	byCA := Config{RootCAs: ca.pool, ServerName: "server.example"}
	showing := func(certs []tls.Certificate) Config { return Config{Certificates: certs, InsecureSkipVerify: true} }
	return map[string]authCase{
		"server by CA":               {byCA, showing(good), admitted},
		"server by fingerprint":      {Config{PeerFingerprints: append(pin(self), pin(expired)...)}, showing(expired), admitted},
		"server by either":           {Config{PeerFingerprints: pin(self), RootCAs: ca.pool, ServerName: "server.example"}, showing(good), admitted},
		"server's wrong fingerprint": {Config{PeerFingerprints: pin(self), InsecureSkipVerify: true}, showing(good), serverRejected},
		"server's wrong name":        {Config{RootCAs: ca.pool, ServerName: "other.example"}, showing(good), serverRejected},
		"server's wrong CA":          {byCA, showing(other.issue(time.Hour, "server.example")), serverRejected},
		"server expired":             {byCA, showing(expired), serverRejected},
		"server's chain expired":     {Config{RootCAs: lapsed.pool, ServerName: "server.example"}, showing(lapsed.issue(time.Hour, "server.example")), serverRejected},
		"server without the key":     {Config{PeerFingerprints: pin(good)}, showing(stolen), serverRejected},
		"client by CA":               {showing(good), Config{ClientCAs: ca.pool}, admitted},
		"client by fingerprint":      {showing(self), Config{PeerFingerprints: pin(self)}, admitted},
		"client without one":         {showing(nil), Config{PeerFingerprints: pin(self)}, clientRejected},
		"client without one, by CA":  {showing(nil), Config{ClientCAs: ca.pool}, clientRejected},
		"client's wrong fingerprint": {showing(good), Config{PeerFingerprints: pin(self)}, clientRejected},
		"client's wrong CA":          {showing(self), Config{ClientCAs: ca.pool}, clientRejected},
		"client expired":             {showing(expired), Config{ClientCAs: ca.pool}, clientRejected},
		"client's chain expired":     {showing(lapsed.issue(time.Hour)), Config{ClientCAs: lapsed.pool}, clientRejected},
		"client without the key":     {showing(stolen), Config{PeerFingerprints: pin(good)}, clientRejected},
	}
}

func eachAuthCase(t *testing.T, test func(*testing.T, authCase)) {
	for name := range authCases() {
		t.Run(name, func(t *testing.T) {
			eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
				c := authCases()[name]
				c.client.Transports = []channel.Transport{transport, channel.QDC + channel.SCTP - transport}
				c.server.Transports = c.client.Transports
				test(t, c)
			})
		})
	}
}

func TestAuthenticationOfDial(t *testing.T) {
	eachAuthCase(t, func(t *testing.T, c authCase) {
		seen := map[udp.Protocol]bool{}
		n := newTestNet(t, netem.Link{Delay: testRTT / 2, Drop: func(p []byte) bool {
			seen[udp.Classify(p)] = true
			return false
		}}, &c.server)
		client, err := n.dial(&c.client)
		if c.want == admitted {
			server := accept(t, n.listener)
			converse(t, must(client, err), server)
			if got := client.Info().PeerCertificates; !got[0].Equal(n.listener.settings.Certificates[0].Leaf) {
				t.Error("Info has the wrong certificate")
			}
			if got, want := len(server.Info().PeerCertificates) > 0, len(c.client.Certificates) > 0; got != want {
				t.Errorf("the server has a client certificate: %v", got)
			}
			return
		}
		if e, ok := errors.AsType[*AuthError](err); !ok || e.Remote != (c.want == clientRejected) {
			t.Errorf("got %v", err)
		}
		expectNobody(t, n.listener, 0)
		if n.Set(cleanLink); len(seen) != 1 {
			t.Error("the other transport was tried")
		}
	})
}

func TestAuthenticationOfOffers(t *testing.T) {
	eachAuthCase(t, func(t *testing.T, c authCase) {
		n := newTestNet(t, cleanLink, &c.server)
		p := newEmulatedPeer(t, n.NewClient, c.client)
		answer, err := n.listener.Answer(p.offer(t))
		if err == nil {
			err = p.SetAnswer(answer)
		}
		if c.want == admitted {
			converse(t, p.mustConnect(t), accept(t, n.listener))
			return
		}
		if err == nil {
			expectRejection(t, p)
		} else if !isAuthError(err) {
			t.Errorf("got %v", err)
		}
		expectNobody(t, n.listener, 0)
	})
}

func TestAuthenticationOfPeers(t *testing.T) {
	eachAuthCase(t, func(t *testing.T, c authCase) {
		a, b, _ := newEmulatedPeers(t, cleanLink, c.client, c.server)
		answer, err := b.Answer(t.Context(), a.offer(t))
		if err == nil {
			err = a.SetAnswer(b.fix(answer))
		}
		switch {
		case c.want == admitted:
			converse(t, a.mustConnect(t), b.mustConnect(t))
		case err == nil:
			expectRejection(t, a)
			expectRejection(t, b)
		case !isAuthError(err):
			t.Errorf("got %v", err)
		}
	})
}

// expectRejection allows a QUIC client to learn of it just after connecting.
func expectRejection(t *testing.T, p *testPeer) {
	t.Helper()
	conn, err := p.Connect(testContext(t))
	if err == nil && p.terms.token != "" && p.terms.role == channel.Client {
		time.Sleep(2 * testRTT)
		if e, ok := errors.AsType[*AuthError](handshakeError(context.Cause(conn.Context()))); ok && e.Remote {
			return
		}
	}
	if !isAuthError(err) {
		t.Errorf("got %v, want an authentication error", err)
	}
}

func TestFingerprintInSDPIsCheckedBothWays(t *testing.T) {
	forge := func(text string, forged bool) string {
		if !forged {
			return text
		}
		return strings.Replace(text, must(parseSDP(text)).Fingerprints[0].String(), Fingerprint(must(NewCertificate())), 1)
	}
	for _, inOffer := range []bool{true, false} {
		eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
			cfg := Config{Transports: only(transport), InsecureSkipVerify: true}
			a, b, _ := newEmulatedPeers(t, cleanLink, cfg, cfg)
			a.setAnswer(t, forge(b.answer(t, forge(a.offer(t), inOffer)), !inOffer))
			expectRejection(t, a)
			expectRejection(t, b)

			n := newTestNet(t, cleanLink, nil)
			p := newEmulatedPeer(t, n.NewClient, cfg)
			p.setAnswer(t, forge(must(n.listener.Answer(forge(p.offer(t), inOffer))), !inOffer))
			expectRejection(t, p)
			expectNobody(t, n.listener, 0)
		})
	}
}

// An offer that claims an admitted fingerprint beside its own gains nothing.
func TestOfferCannotBorrowAFingerprint(t *testing.T) {
	eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
		friend := Fingerprint(must(NewCertificate()))
		n := newTestNet(t, cleanLink, &Config{PeerFingerprints: []string{friend}})
		p := newEmulatedPeer(t, n.NewClient, Config{Transports: only(transport)})
		p.setAnswer(t, must(n.listener.Answer(p.offer(t)+"a=fingerprint:"+friend+"\r\n")))
		expectRejection(t, p)
		expectNobody(t, n.listener, 0)
	})
}

func TestNilConfigTrustsNoStranger(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if _, err := newTestNet(t, cleanLink, nil).dial(nil); !isAuthError(err) {
			t.Errorf("got %v", err)
		}
	})
}

func TestKindsOfKey(t *testing.T) {
	_, edwards, _ := ed25519.GenerateKey(rand.Reader)
	for name, key := range map[string]crypto.Signer{
		"RSA": must(rsa.GenerateKey(rand.Reader, 2048)), "Ed25519": edwards, "P-384": must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)),
	} {
		t.Run(name, func(t *testing.T) {
			eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
				cert := sign(&x509.Certificate{}, key, time.Hour, nil)
				cfg := &Config{Transports: only(transport), Certificates: []tls.Certificate{cert}, PeerFingerprints: []string{Fingerprint(cert)}}
				client, server := newTestNet(t, cleanLink, cfg).connect(cfg)
				converse(t, client, server)
			})
		})
	}
}

func TestCertificateByName(t *testing.T) {
	eachTransportVirtually(t, func(t *testing.T, transport channel.Transport) {
		ca := newAuthority()
		n := newTestNet(t, cleanLink, &Config{Certificates: append(ca.issue(time.Hour, "a.example"), ca.issue(time.Hour, "b.example")...)})
		for _, name := range []string{"a.example", "b.example"} {
			if _, err := n.dial(&Config{Transports: only(transport), RootCAs: ca.pool, ServerName: name}); err != nil {
				t.Error(err)
			}
		}
	})
}

func TestDialURLWantsAServersCertificate(t *testing.T) {
	ca := newAuthority()
	for usage, want := range map[x509.ExtKeyUsage]bool{x509.ExtKeyUsageServerAuth: true, x509.ExtKeyUsageClientAuth: false} {
		leaf := sign(&x509.Certificate{DNSNames: []string{"server.example"}, ExtKeyUsage: []x509.ExtKeyUsage{usage}}, newKey(), time.Hour, &ca.intermediate)
		leaf.Certificate = append(leaf.Certificate, ca.intermediate.Certificate[0])
		l := must(Listen("127.0.0.1:0", &Config{Certificates: []tls.Certificate{leaf}}))
		server := httptest.NewServer(&OfferHandler{Listener: l})
		conn, err := DialURL(t.Context(), server.URL+"/offer", &Config{
			RootCAs: ca.pool, ServerName: "server.example",
			ICE: ICEConfig{Addrs: []netip.Addr{netip.MustParseAddr("127.0.0.1")}, DisableMDNS: true},
		})
		if err == nil {
			conn.Close()
		}
		if want && err != nil || !want && !isAuthError(err) {
			t.Errorf("key usage %v: got %v", usage, err)
		}
		server.Close()
		l.Close()
	}
}
