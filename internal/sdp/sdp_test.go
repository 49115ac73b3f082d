package sdp

import (
	"crypto"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"unicode/utf16"
)

func captures(t testing.TB) map[string]string {
	offers := map[string]string{}
	for _, peer := range []string{"chromium", "firefox", "libdatachannel", "aiortc"} {
		data, err := os.ReadFile(filepath.Join("..", "..", "testdata", "captures", peer+"-offer.sdp"))
		if err != nil {
			t.Fatal(err)
		}
		offers[peer] = strings.ReplaceAll(string(data), "\r\n", "\n")
	}
	return offers
}

func parse(t *testing.T, text string) *Description {
	t.Helper()
	d, err := Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func TestCaptures(t *testing.T) {
	type facts struct {
		ufrag, fingerprint        string
		size, candidates          int
		legacy, trickle, complete bool
	}
	for peer, want := range map[string]facts{
		"chromium":       {"+VkP", "sha-256 93:42", 262144, 1, false, true, false},
		"firefox":        {"3f9e34e5", "sha-256 F2:A9", 1073741823, 2, false, true, true},
		"libdatachannel": {"6bHM", "sha-256 B5:DE", 262144, 1, false, true, true},
		"aiortc":         {"31f8", "sha-256 E4:9D", 65536, 1, true, false, true},
	} {
		d := parse(t, captures(t)[peer])
		got := facts{d.Ufrag, d.Fingerprints[0].String()[:13], d.MaxMessageSize, len(d.Candidates), d.Legacy, d.Trickle, d.Complete}
		if got != want || d.Port != 5000 || d.Setup != ActPass || !d.Bundle || d.Lite {
			t.Errorf("%s: got %+v", peer, d)
		}
	}
}

func TestUntidyTextReadsTheSame(t *testing.T) {
	lines := func(end string) func(string) string {
		return func(s string) string { return strings.ReplaceAll(s, "\n", end) }
	}
	wide := func(high int) func(string) string {
		return func(s string) string {
			var b []byte
			for _, u := range utf16.Encode([]rune("\ufeff" + s)) {
				var pair [2]byte
				pair[high], pair[1-high] = byte(u>>8), byte(u)
				b = append(b, pair[:]...)
			}
			return string(b)
		}
	}
	fingerprint := func(change func(string) string) func(string) string {
		return func(s string) string { return regexp.MustCompile(`sha-256 .*`).ReplaceAllStringFunc(s, change) }
	}
	for name, change := range map[string]func(string) string{
		"CRLF": lines("\r\n"), "CR": lines("\r"), "blank lines": lines("\n\r\n\n"), "spaces": lines(" \t\n  "),
		"BOM":         func(s string) string { return "\ufeff\n" + s },
		"no last end": strings.TrimSpace, "UTF-16LE": wide(1), "UTF-16BE": wide(0),
		"small letters": fingerprint(strings.ToLower), "capitals": fingerprint(strings.ToUpper),
	} {
		for peer, text := range captures(t) {
			if got, err := Parse(change(text)); err != nil || !reflect.DeepEqual(got, parse(t, text)) {
				t.Errorf("%s, %s: %+v, %v", name, peer, got, err)
			}
		}
	}
}

func TestFaultsNameTheirField(t *testing.T) {
	for _, c := range []struct{ peer, pattern, with, field string }{
		{"chromium", `(?s).*`, "", "v="},
		{"chromium", `v=0`, `{"sdp":"v=0`, "v="},
		{"chromium", `s=-`, "v=0", "v="},
		{"chromium", `s=-`, "\x1b[2J", "line 3"},
		{"chromium", `s=-`, strings.Repeat("\n", MaxSize), "size"},
		{"chromium", `o=.*`, "", "o="},
		{"chromium", `m=application`, "m=audio", "m="},
		{"chromium", `m=application 9`, "m=application 0", "m="},
		{"chromium", `m=application 9`, "m=application nine", "m="},
		{"chromium", `m=application.*`, "m=application 9", "m="},
		{"chromium", `webrtc-datachannel`, "bfcp", "m="},
		{"chromium", `m=application`, strings.Repeat("m=audio 9 RTP/AVP 0\n", maxSections) + "$0", "m="},
		{"chromium", `m=application`, "m=audio 9 RTP/AVP 0\na=mid:0\n$0", "a=mid"},
		{"chromium", `a=mid:0`, "a=mid:a\x07b", "a=mid"},
		{"chromium", `a=ice-ufrag.*`, "", "a=ice-ufrag"},
		{"chromium", `a=ice-ufrag.*`, "$0\na=ice-ufrag:other", "a=ice-ufrag"},
		{"chromium", `a=ice-ufrag.*`, "a=ice-ufrag:ab:cd", "a=ice-ufrag"},
		{"chromium", `a=ice-pwd.*`, "", "a=ice-pwd"},
		{"chromium", `a=ice-pwd.*`, "a=ice-pwd:short", "a=ice-pwd"},
		{"chromium", `a=fingerprint.*`, "", "a=fingerprint"},
		{"chromium", `sha-256`, "sha-1", "a=fingerprint"},
		{"chromium", `:1A:36`, "", "a=fingerprint"},
		{"chromium", `a=fingerprint.*\n`, strings.Repeat("$0", maxFingerprints+1), "a=fingerprint"},
		{"chromium", `a=setup.*`, "", "a=setup"},
		{"chromium", `actpass`, "holdconn", "a=setup"},
		{"chromium", `a=setup.*`, "$0\na=setup:active", "a=setup"},
		{"chromium", `a=sctp-port.*`, "", "a=sctp-port"},
		{"chromium", `:5000`, ":65536", "a=sctp-port"},
		{"chromium", `262144`, "-1", "a=max-message-size"},
		{"chromium", ` typ host.*`, "", "a=candidate"},
		{"chromium", `s=-((?s).*)`, "s=-${1}a=qdc-alpn:é", "a=qdc-alpn"},
		{"aiortc", `a=sctpmap.*`, "", "a=sctpmap"},
		{"aiortc", `sctpmap:5000`, "sctpmap:5001", "a=sctpmap"},
		{"aiortc", `a=sctpmap.*`, "$0\na=sctp-port:5001", "a=sctp-port"},
	} {
		_, err := Parse(regexp.MustCompile(c.pattern).ReplaceAllString(captures(t)[c.peer], c.with))
		if e, ok := errors.AsType[*Error](err); !ok || e.Field != c.field {
			t.Errorf("%s as %.40q: got %v, want a fault in %s", c.pattern, c.with, err, c.field)
		}
	}
}

func TestStrongestFingerprintCounts(t *testing.T) {
	d := parse(t, captures(t)["chromium"]+"a=fingerprint:sha-1 "+strings.Repeat("00", 20)+"\na=fingerprint:sha-512 "+strings.Repeat("00", 64))
	if len(d.Fingerprints) != 1 || d.Fingerprints[0].Hash != crypto.SHA512 {
		t.Errorf("got %v", d.Fingerprints)
	}
}

func TestBundledSectionTakesTheFirstOnesTransport(t *testing.T) {
	text := strings.NewReplacer("BUNDLE 0", "BUNDLE 0 d", "m=application 9 UDP/DTLS/SCTP webrtc-datachannel", "m=audio 9 UDP/TLS/RTP/SAVPF 0").
		Replace(captures(t)["chromium"]) + "m=application 0 UDP/DTLS/SCTP webrtc-datachannel\na=bundle-only\na=mid:d\na=sctp-port:5001\n"
	if d := parse(t, text); d.Data != 1 || d.Ufrag != "+VkP" || len(d.Candidates) != 1 || d.Port != 5001 || d.MaxMessageSize != 64<<10 {
		t.Errorf("got %+v", d)
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range captures(f) {
		f.Add(text)
		f.Add(text + "a=qdc-alpn:qdc-04 x\nm=video 9 RTP/AVP 96\na=mid:v\n")
		f.Add(strings.Replace(text, "BUNDLE", "BUNDLE v", 1) + "m=video 9 RTP/AVP 96\na=mid:v\na=rtpmap:96 VP8/90000\n")
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, err := Parse(text)
		if err != nil {
			if _, ok := errors.AsType[*Error](err); !ok || strings.ContainsFunc(err.Error(), func(r rune) bool { return r < ' ' }) {
				t.Fatalf("bad error %q", err)
			}
			return
		}
		written := d.String()
		if strings.ContainsFunc(strings.ReplaceAll(written, "\r\n", ""), func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Fatalf("wrote %q", written)
		}
		if len(written) > MaxSize {
			return
		}
		if again := parse(t, written).String(); again != written {
			t.Fatalf("wrote\n%s\nthen\n%s", written, again)
		}
	})
}
