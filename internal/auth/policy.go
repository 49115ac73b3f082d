package auth

import (
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
)

// Policy says which certificates a peer may present. The zero value takes any
// peer, even one without a certificate.
type Policy struct {
	// Pins admit a certificate whatever its names and dates.
	Pins []Fingerprint

	// ByCA admits a chain that leads to Roots, or to the system's if that is nil.
	// With Pins too, either is enough.
	ByCA  bool
	Roots *x509.CertPool
	Usage x509.ExtKeyUsage
	// Name, if set, must be in a certificate admitted by CA.
	Name string

	// Signalled are the fingerprints from the peer's SDP. One of them must match in
	// any case.
	Signalled []Fingerprint
}

// Rejection is the error of Verify.
type Rejection struct{ Err error }

func (e *Rejection) Error() string { return e.Err.Error() }
func (e *Rejection) Unwrap() error { return e.Err }

// Demands reports whether the peer must present a certificate.
func (p Policy) Demands() bool { return p.ByCA || len(p.Pins) > 0 || len(p.Signalled) > 0 }

// Verify judges a chain of DER certificates, leaf first. The handshake itself
// proves that the peer holds the leaf's key.
func (p Policy) Verify(chain [][]byte) error {
	if err := p.verify(chain); err != nil {
		return &Rejection{err}
	}
	return nil
}

func (p Policy) verify(chain [][]byte) error {
	switch {
	case !p.Demands():
		return nil
	case len(chain) == 0:
		return errors.New("it presented no certificate")
	case len(p.Signalled) > 0 && !matches(p.Signalled, chain[0]):
		return fmt.Errorf("its fingerprint %v is not the one in its SDP", FingerprintOf(crypto.SHA256, chain[0]))
	case matches(p.Pins, chain[0]):
		return nil
	case p.ByCA:
		return p.verifyChain(chain)
	case len(p.Pins) > 0:
		return fmt.Errorf("its fingerprint %v is not an expected one", FingerprintOf(crypto.SHA256, chain[0]))
	default:
		return nil
	}
}

func (p Policy) verifyChain(chain [][]byte) error {
	certs, err := ParseChain(chain)
	if err != nil {
		return err
	}
	options := x509.VerifyOptions{
		Roots: p.Roots, Intermediates: x509.NewCertPool(),
		DNSName: p.Name, KeyUsages: []x509.ExtKeyUsage{p.Usage},
	}
	for _, c := range certs[1:] {
		options.Intermediates.AddCert(c)
	}
	_, err = certs[0].Verify(options)
	return err
}

// CheckSignalled fails if the fingerprints alone show that Verify will.
func (p Policy) CheckSignalled() error {
	if p.ByCA || len(p.Pins) == 0 {
		return nil
	}
	for _, f := range p.Signalled {
		if slices.ContainsFunc(p.Pins, func(pin Fingerprint) bool { return pin == f || pin.Hash != f.Hash }) {
			return nil
		}
	}
	return &Rejection{errors.New("the fingerprint in its SDP is not an expected one")}
}

// ParseChain parses DER certificates.
func ParseChain(chain [][]byte) ([]*x509.Certificate, error) {
	var certs []*x509.Certificate
	for _, der := range chain {
		c, err := x509.ParseCertificate(der)
		if err != nil {
			return nil, err
		}
		certs = append(certs, c)
	}
	return certs, nil
}
