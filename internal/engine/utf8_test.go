package engine

import (
	"testing"
	"unicode/utf8"
)

func FuzzUTF8InPieces(f *testing.F) {
	for _, s := range []string{"aé€😀z", "😀😀", "\xf0\x9f\x98", "a\xffb", "\xed\xa0\x80", "€\x80"} {
		for step := range uint8(5) {
			f.Add([]byte(s), step)
		}
	}
	f.Fuzz(func(t *testing.T, text []byte, step uint8) {
		var u utf8Checker
		valid := true
		for rest := text; valid && len(rest) > 0; {
			n := min(len(rest), int(step)+1)
			valid, rest = u.add(rest[:n]), rest[n:]
		}
		if got := valid && u.whole(); got != utf8.Valid(text) {
			t.Fatalf("%q in pieces of %d: valid is %v", text, int(step)+1, got)
		}
	})
}
