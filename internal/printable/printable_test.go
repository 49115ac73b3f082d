package printable

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func TestEscapes(t *testing.T) {
	for _, c := range []struct{ in, line, text string }{
		{"héllo 世界 👩‍💻 \ufffd", "héllo 世界 👩‍💻 \ufffd", "héllo 世界 👩‍💻 \ufffd"},
		{"\x1b[2J\a", `\x1b[2J\x07`, `\x1b[2J\x07`},
		{"a\r\n\tb\rc", `a\x0d\n\x09b\x0dc`, "a\n\tb\\x0dc"},
		{"\xff\u009b\u202e\u2028", `\xff\u009b\u202e\u2028`, `\xff\u009b\u202e\u2028`},
	} {
		if got := Line(c.in); got != c.line {
			t.Errorf("Line(%q) = %q, want %q", c.in, got, c.line)
		}
		if got := Text(c.in); got != c.text {
			t.Errorf("Text(%q) = %q, want %q", c.in, got, c.text)
		}
	}
}

func FuzzWriter(f *testing.F) {
	f.Add("世界\r\n\x1b[0m\u009b\xe4\xb8", uint8(0))
	f.Add("👩‍💻\r", uint8(2))
	f.Fuzz(func(t *testing.T, s string, step uint8) {
		var got strings.Builder
		w := NewWriter(&got)
		for rest := s; rest != ""; {
			n := min(len(rest), int(step)+1)
			_, _ = w.Write([]byte(rest[:n]))
			rest = rest[n:]
		}
		_ = w.Flush()
		if got.String() != Text(s) {
			t.Errorf("in pieces %q, whole %q", got.String(), Text(s))
		}
		if line := Line(s); !utf8.ValidString(line) || strings.ContainsFunc(line, unicode.IsControl) {
			t.Errorf("Line left %q", line)
		}
	})
}
