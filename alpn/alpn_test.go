package alpn_test

import (
	"strings"
	"testing"

	"github.com/datachannel/datachannel/alpn"
)

func TestParse(t *testing.T) {
	for token, want := range map[string]alpn.Token{
		alpn.Draft:           {Draft: 4},
		alpn.Ext:             {Draft: 4, Experiment: "ext"},
		alpn.RoQMux:          {RoQ: true, Draft: 4},
		"qdc-12-my-idea":     {Draft: 12, Experiment: "my-idea"},
		"roq-qdc-mux-04-ext": {RoQ: true, Draft: 4, Experiment: "ext"},
	} {
		if got, err := alpn.Parse(token); err != nil || got != want || got.String() != token {
			t.Errorf("%q: got %+v, error %v", token, got, err)
		}
	}
}

func TestCheck(t *testing.T) {
	for token, want := range map[string]string{
		"qdc-05": "", "roq-09": "", "qdcx": "",
		"qdc": "reserved", "roq-qdc-mux": "reserved",
		"qdc-4": "form", "qdc-": "form", "qdc-04-": "form", "qdc-+4": "form", "qdc-ext": "form",
		"": "0 bytes", strings.Repeat("x", 256): "256 bytes", "a b": "printable", "qdc-04-\n": "printable",
	} {
		err := alpn.Check(token)
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", token, err, want)
		}
	}
}

func TestChoosePrefersOurOrder(t *testing.T) {
	if got, ok := alpn.Choose([]string{alpn.Ext, alpn.Draft}, []string{"h3", alpn.Draft, alpn.Ext}); !ok || got != alpn.Ext {
		t.Errorf("got %q, %v", got, ok)
	}
	if got, ok := alpn.Choose([]string{alpn.Ext}, []string{alpn.Draft}); ok {
		t.Errorf("got %q with no token in common", got)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(alpn.Ext)
	f.Add(alpn.RoQMux)
	f.Fuzz(func(t *testing.T, s string) {
		if token, err := alpn.Parse(s); err == nil && (token.String() != s || alpn.Check(s) != nil) {
			t.Fatalf("%q parses as %+v", s, token)
		}
	})
}
