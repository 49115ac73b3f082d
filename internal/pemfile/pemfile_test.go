package pemfile

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func certify(key crypto.Signer) []byte {
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour)}
	return must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
}

func block(label string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}))
}

func write(t *testing.T, text string) string {
	name := filepath.Join(t.TempDir(), "file.pem")
	if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return name
}

var (
	key      = must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	leaf     = certify(key)
	keyDER   = must(x509.MarshalPKCS8PrivateKey(key))
	certPEM  = block("CERTIFICATE", leaf)
	keyPEM   = block("PRIVATE KEY", keyDER)
	otherKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	otherPEM = block("CERTIFICATE", certify(otherKey))
)

func wide(s string) string { return strings.Join(strings.Split(s, ""), "\x00") + "\x00" }

func TestFilesAsPeopleHaveThem(t *testing.T) {
	both := certPEM + keyPEM
	newlines := func(with string) string { return strings.ReplaceAll(both, "\n", with) }
	for name, text := range map[string]string{
		"plain": both, "key first": keyPEM + certPEM,
		"CRLF": newlines("\r\n"), "CR": newlines("\r"), "indented": newlines(" \n\t"), "one line": newlines(""),
		"out of JSON": newlines(`\n`), "no-break spaces": newlines("\u00a0\n"),
		"two BOMs": "\ufeff" + certPEM + "\ufeff" + keyPEM,
		"UTF-16":   "\xff\xfe" + wide(both), "UTF-16 without a mark": wide(both),
		"leading text":    "Bag Attributes\n  friendlyName: caf\xe9\n" + both + "Regards\n",
		"chain":           certPEM + otherPEM + keyPEM,
		"reversed chain":  otherPEM + certPEM + keyPEM,
		"SEC 1":           certPEM + block("EC PARAMETERS", []byte{6, 0}) + block("EC PRIVATE KEY", must(x509.MarshalECPrivateKey(key))),
		"mislabelled key": certPEM + block("RSA PRIVATE KEY", keyDER),
	} {
		pair, err := KeyPair(write(t, text), "")
		if err != nil || !bytes.Equal(pair.Certificate[0], leaf) || !key.Equal(pair.PrivateKey) {
			t.Errorf("%s: not read as it should be: %v", name, err)
		} else if chained := len(pair.Certificate) == 2; chained != strings.Contains(name, "chain") {
			t.Errorf("%s: %d certificates", name, len(pair.Certificate))
		}
		if pool, err := Pool(write(t, text)); err != nil {
			t.Errorf("%s: %v", name, err)
		} else if _, err := must(x509.ParseCertificate(leaf)).Verify(x509.VerifyOptions{Roots: pool}); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestKindsOfKey(t *testing.T) {
	rsaKey := must(rsa.GenerateKey(rand.Reader, 2048))
	for name, files := range map[string][2]string{
		"DER":     {string(leaf), string(keyDER)},
		"PKCS #1": {block("CERTIFICATE", certify(rsaKey)), block("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey))},
		"Ed25519": {otherPEM, block("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(otherKey)))},
	} {
		if _, err := KeyPair(write(t, files[0]), write(t, files[1])); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for _, c := range []struct{ cert, key, want string }{
		{otherPEM, keyPEM, "does not match"},
		{keyPEM, certPEM, "has no certificate, only: PRIVATE KEY"},
		{certPEM, certPEM, "has no private key, only: CERTIFICATE"},
		{"", keyPEM, "is empty"},
		{"text", keyPEM, "no line begins with -----BEGIN"},
		{"\n" + certPEM[:200], keyPEM, "line 2: CERTIFICATE: its END line is missing"},
		{strings.Replace(certPEM, "\nM", "\n*", 1), keyPEM, "not base64"},
		{block("CERTIFICATE", leaf[1:]), keyPEM, "line 1: CERTIFICATE: x509"},
		{certPEM, block("PRIVATE KEY", keyDER[1:]), "the key is damaged"},
		{certPEM, block("ENCRYPTED PRIVATE KEY", keyDER), "encrypted"},
		{certPEM, strings.Replace(keyPEM, "\n", "\nProc-Type: 4,ENCRYPTED\n\n", 1), "encrypted"},
		{certPEM, block("OPENSSH PRIVATE KEY", keyDER), "for SSH"},
		{strings.Repeat(" ", maxSize+1), keyPEM, "too large"},
	} {
		if _, err := KeyPair(write(t, c.cert), write(t, c.key)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

// Whatever precedes it, a good certificate is read or the file is refused.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{"", keyPEM, otherPEM, otherPEM[:90], string(leaf), "-----END X-----"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = parse([]byte(text))
		c, err := parse([]byte("#" + text + "\n" + certPEM))
		if err == nil && (len(c.chain) == 0 || !bytes.Equal(c.chain[len(c.chain)-1].Raw, leaf)) {
			t.Error("the last certificate was skipped")
		}
	})
}
