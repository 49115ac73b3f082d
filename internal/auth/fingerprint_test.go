package auth

import (
	"crypto"
	"strings"
	"testing"
)

// The SHA-256 of "abc" (FIPS 180-4).
const abc = "BA:78:16:BF:8F:01:CF:EA:41:41:40:DE:5D:AE:22:23:B0:03:61:A3:96:17:7A:9C:B4:10:FF:61:F2:00:15:AD"

func TestFingerprintForms(t *testing.T) {
	want := FingerprintOf(crypto.SHA256, []byte("abc"))
	if want.String() != "sha-256 "+abc {
		t.Fatalf("got %v", want)
	}
	for _, prefix := range []string{
		"", " \ufeff", "sha-256 ", "SHA-256  ", "sha256:", "a=fingerprint:sha-256 ", "sha256 Fingerprint=", "SHA256 Fingerprint=", "SHA2-256 Fingerprint=",
	} {
		for _, digits := range []string{abc, strings.ToLower(abc), strings.ReplaceAll(abc, ":", ""), strings.ReplaceAll(abc, ":", " ")} {
			if got, err := ParseFingerprint(prefix + digits + "\r\n"); got != want {
				t.Errorf("%q: %v, %v", prefix+digits, got, err)
			}
		}
	}
}

func TestStrongerHashesPin(t *testing.T) {
	for _, hash := range []crypto.Hash{crypto.SHA384, crypto.SHA512} {
		text := FingerprintOf(hash, []byte("abc")).String()
		for _, form := range []string{text, text[len("sha-384 "):]} {
			pin, err := ParseFingerprint(form)
			policy := Policy{Pins: []Fingerprint{pin}}
			if err != nil || policy.Verify([][]byte{[]byte("abc")}) != nil || policy.Verify([][]byte{[]byte("abd"), []byte("abc")}) == nil {
				t.Errorf("%q does not pin just the leaf: %v", form, err)
			}
		}
	}
}

func TestBadFingerprints(t *testing.T) {
	for text, says := range map[string]string{
		"":                             "0 bytes",
		"sha-256":                      "no digits",
		abc[3:]:                        "31 bytes",
		abc[1:]:                        "pairs",
		"ZZ" + abc[2:]:                 "hexadecimal",
		"sha-512 " + abc:               "sha-512 has 64",
		"SHA1 Fingerprint=" + abc[:59]: "must be sha-256",
		"md5 " + abc[:47]:              "must be sha-256",
	} {
		if _, err := ParseFingerprint(text); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%q: got %v, want %q", text, err, says)
		}
	}
}

func FuzzParseFingerprint(f *testing.F) {
	f.Add("sha-256 " + abc)
	f.Add("SHA256 Fingerprint=" + abc)
	f.Fuzz(func(t *testing.T, text string) {
		if fp, err := ParseFingerprint(text); err == nil {
			if again, err := ParseFingerprint(fp.String()); again != fp || len(fp.sum) < 32 {
				t.Fatalf("%v became %v, %v", fp, again, err)
			}
		}
	})
}
