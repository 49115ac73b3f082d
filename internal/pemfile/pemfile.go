// Package pemfile reads certificates and private keys from files as people have
// them: PEM that has been through editors, mail and Windows, or plain DER.
package pemfile

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/datachannel/datachannel/internal/bom"
)

// maxSize is many times the size of a system's whole bundle of roots.
const maxSize = 8 << 20

// KeyPair reads a certificate, with its chain in any order, and its private key.
// Without a keyFile the key must be in certFile.
func KeyPair(certFile, keyFile string) (tls.Certificate, error) {
	certs, err := read(certFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	keys := certs
	if keyFile = cmp.Or(keyFile, certFile); keyFile != certFile {
		if keys, err = read(keyFile); err != nil {
			return tls.Certificate{}, err
		}
	}
	switch {
	case len(certs.chain) == 0:
		return tls.Certificate{}, certs.lacks(certFile, "certificate")
	case keys.keyErr != nil:
		return tls.Certificate{}, fmt.Errorf("%s: %w", keyFile, keys.keyErr)
	case keys.key == nil:
		return tls.Certificate{}, keys.lacks(keyFile, "private key")
	}
	public, _ := keys.key.Public().(interface{ Equal(crypto.PublicKey) bool })
	leaf := slices.IndexFunc(certs.chain, func(c *x509.Certificate) bool { return public != nil && public.Equal(c.PublicKey) })
	if leaf < 0 {
		return tls.Certificate{}, fmt.Errorf("the private key in %s does not match the certificate in %s", keyFile, certFile)
	}
	pair := tls.Certificate{Certificate: [][]byte{certs.chain[leaf].Raw}, Leaf: certs.chain[leaf], PrivateKey: keys.key}
	for _, c := range certs.chain {
		if !c.Equal(pair.Leaf) {
			pair.Certificate = append(pair.Certificate, c.Raw)
		}
	}
	return pair, nil
}

// Pool reads the certificates of authorities.
func Pool(file string) (*x509.CertPool, error) {
	c, err := read(file)
	if err != nil {
		return nil, err
	}
	if len(c.chain) == 0 {
		return nil, c.lacks(file, "certificate")
	}
	pool := x509.NewCertPool()
	for _, cert := range c.chain {
		pool.AddCert(cert)
	}
	return pool, nil
}

// contents is what a file holds.
type contents struct {
	chain   []*x509.Certificate
	certErr error // a bundle may have a certificate that Go does not take
	key     crypto.Signer
	keyErr  error    // it matters only if the key is wanted
	labels  []string // of the PEM blocks
}

func (c *contents) lacks(file, what string) error {
	switch {
	case c.certErr != nil && what == "certificate":
		return fmt.Errorf("%s: %w", file, c.certErr)
	case len(c.labels) == 0:
		return fmt.Errorf("%s has no %s: no line begins with -----BEGIN (a .p12 or .pfx file needs: openssl pkcs12 -nodes -in FILE)", file, what)
	default:
		return fmt.Errorf("%s has no %s, only: %s", file, what, strings.Join(slices.Compact(c.labels), ", "))
	}
}

func read(file string) (*contents, error) {
	f, err := os.Open(file)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) == 0 {
		return nil, fmt.Errorf("%s is empty", file)
	}
	if len(data) > maxSize {
		return nil, fmt.Errorf("%s is over %d MiB, too large for certificates and keys", file, maxSize>>20)
	}
	c, err := parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	return c, nil
}

// encoding/pem skips a block that is indented, joined to the one before or damaged,
// and does not say so.
var boundary = regexp.MustCompile(`-----(BEGIN|END) ([A-Z0-9 ]+)-----`)

func parse(data []byte) (*contents, error) {
	c := new(contents)
	if chain, err := x509.ParseCertificates(data); err == nil && len(chain) > 0 {
		return &contents{chain: chain, labels: []string{"CERTIFICATE"}}, nil
	}
	if key, err := parseKey(data); err == nil {
		return &contents{key: key, labels: []string{"PRIVATE KEY"}}, nil
	}

	// PEM is ASCII, so dropping NULs reads UTF-16 that has no mark.
	text := strings.NewReplacer("\x00", "", "\u00a0", " ").Replace(string(bom.Decode(data)))
	found := boundary.FindAllStringSubmatchIndex(text, -1)
	for i, at := range found {
		if text[at[2]:at[3]] != "BEGIN" {
			continue
		}
		label := text[at[4]:at[5]]
		fail := func(err error) error {
			return fmt.Errorf("line %d: %s: %w", 1+strings.Count(text[:at[0]], "\n"), label, err)
		}
		if i+1 == len(found) || text[found[i+1][0]:found[i+1][1]] != "-----END "+label+"-----" {
			return nil, fail(errors.New("its END line is missing"))
		}
		c.labels = append(c.labels, label)
		body := text[at[1]:found[i+1][0]]
		switch {
		case label == "CERTIFICATE":
			der, err := decodeBody(body)
			if err != nil {
				return nil, fail(err)
			}
			if cert, err := x509.ParseCertificate(der); err == nil {
				c.chain = append(c.chain, cert)
			} else if c.certErr == nil {
				c.certErr = fail(err)
			}
		case strings.HasSuffix(label, "PRIVATE KEY") && c.key == nil && c.keyErr == nil:
			var err error
			if c.key, err = decodeKey(label, body); err != nil {
				c.keyErr = fail(err)
			}
		}
	}
	return c, nil
}

func decodeBody(body string) ([]byte, error) {
	// A key that was copied out of JSON has its newlines as \n.
	digits := bytes.Map(func(r rune) rune {
		if unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' {
			return -1
		}
		return r
	}, []byte(strings.NewReplacer(`\n`, "", `\r`, "").Replace(body)))
	der, err := base64.StdEncoding.AppendDecode(nil, digits)
	if err != nil {
		return nil, errors.New("the block is damaged: it is not base64")
	}
	return der, nil
}

func decodeKey(label, body string) (crypto.Signer, error) {
	switch {
	case label == "ENCRYPTED PRIVATE KEY" || strings.Contains(body, ",ENCRYPTED"):
		return nil, errors.New("the key is encrypted: decrypt it with openssl pkey -in FILE -out plain.pem")
	case label == "OPENSSH PRIVATE KEY":
		return nil, errors.New("this is a key for SSH, not for TLS")
	}
	der, err := decodeBody(body)
	if err != nil {
		return nil, err
	}
	return parseKey(der)
}

// parseKey tries every form, since labels are often wrong.
func parseKey(der []byte) (crypto.Signer, error) {
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		if signer, ok := key.(crypto.Signer); ok {
			return signer, nil
		}
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key, nil
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key, nil
	}
	return nil, errors.New("the key is damaged, or is not RSA, Ed25519 or ECDSA on a named NIST curve")
}
