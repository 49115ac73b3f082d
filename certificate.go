package datachannel

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"time"

	"github.com/datachannel/datachannel/internal/auth"
)

// NewCertificate makes a self-signed ECDSA certificate, for a peer to recognise by
// its [Fingerprint].
func NewCertificate() (tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader) // the curve that WebRTC requires (RFC 8827 §6.5)
	if err != nil {
		return tls.Certificate{}, err
	}
	// A fingerprint does not expire. The dates are for peers that check them anyway,
	// with a clock that may be behind.
	now := time.Now()
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "WebRTC"}, // as in browsers: it tells nothing
		NotBefore: now.AddDate(0, 0, -1),
		NotAfter:  now.AddDate(10, 0, 0),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return tls.Certificate{}, err
	}
	leaf, err := x509.ParseCertificate(der)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}, err
}

// Fingerprint returns the hash of cert's leaf as SDP writes it, "sha-256 AB:CD:…",
// or "" if cert is empty.
func Fingerprint(cert tls.Certificate) string {
	if len(cert.Certificate) == 0 {
		return ""
	}
	return auth.FingerprintOf(crypto.SHA256, cert.Certificate[0]).String()
}
