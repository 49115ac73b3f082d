package auth

import (
	"crypto"
	_ "crypto/sha256" // registers the hashes
	_ "crypto/sha512"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode"
)

// ErrWeakHash is a fingerprint made with anything but SHA-256, SHA-384 or SHA-512.
var ErrWeakHash = errors.New("the hash must be sha-256, sha-384 or sha-512")

// Fingerprint is the hash of a certificate (RFC 8122 §5). It can be compared.
type Fingerprint struct {
	Hash crypto.Hash
	sum  string
}

// FingerprintOf hashes a DER certificate.
func FingerprintOf(hash crypto.Hash, der []byte) Fingerprint {
	h := hash.New()
	h.Write(der)
	return Fingerprint{hash, string(h.Sum(nil))}
}

// ParseFingerprint reads a fingerprint in either case, with or without colons:
// bare, as in SDP ("a=fingerprint:sha-256 AB:…"), or as openssl prints it
// ("sha256 Fingerprint=AB:…").
func ParseFingerprint(text string) (Fingerprint, error) {
	s := strings.ToLower(strings.Trim(text, " \t\r\n\ufeff"))
	s = strings.TrimPrefix(strings.TrimPrefix(s, "a="), "fingerprint:")

	var name string
	if strings.HasPrefix(s, "sha") || strings.HasPrefix(s, "md") {
		end := strings.IndexAny(s, " \t:=")
		if end < 0 {
			return Fingerprint{}, errors.New("no digits follow the name of the hash")
		}
		name, s = strings.ReplaceAll(strings.Replace(s[:end], "sha2-", "sha", 1), "-", ""), s[end+1:]
		s = strings.TrimPrefix(strings.TrimSpace(s), "fingerprint=")
	}
	hashes := map[string]crypto.Hash{"sha256": crypto.SHA256, "sha384": crypto.SHA384, "sha512": crypto.SHA512}
	hash, known := hashes[name]
	if name != "" && !known {
		return Fingerprint{}, ErrWeakHash
	}

	sum, err := hex.DecodeString(strings.Map(func(r rune) rune {
		if r == ':' || unicode.IsSpace(r) {
			return -1
		}
		return r
	}, s))
	if err != nil {
		return Fingerprint{}, errors.New("not pairs of hexadecimal digits")
	}
	if !known {
		if hash, known = hashes[fmt.Sprint("sha", 8*len(sum))]; !known {
			return Fingerprint{}, fmt.Errorf("%d bytes long, where sha-256 has 32", len(sum))
		}
	}
	if len(sum) != hash.Size() {
		return Fingerprint{}, fmt.Errorf("%d bytes long, where sha-%d has %d", len(sum), 8*hash.Size(), hash.Size())
	}
	return Fingerprint{hash, string(sum)}, nil
}

// String returns the form that SDP uses.
func (f Fingerprint) String() string {
	return fmt.Sprintf("sha-%d %s", 8*len(f.sum), strings.ReplaceAll(fmt.Sprintf("% X", f.sum), " ", ":"))
}

func matches(list []Fingerprint, der []byte) bool {
	for _, f := range list {
		if f == FingerprintOf(f.Hash, der) {
			return true
		}
	}
	return false
}
