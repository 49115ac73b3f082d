package wire_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/datachannel/datachannel/wire"
)

var dialects = map[string]wire.Dialect{"draft": wire.Draft, "ext": wire.Ext, "quicdc": wire.Quicdc}

var types = map[string]wire.Type{
	"open": wire.TypeOpen, "close": wire.TypeClose, "data": wire.TypeData, "open-ok": wire.TypeOpenOK,
	"receipt": wire.TypeReceipt, "limit": wire.TypeLimit, "batch": wire.TypeBatch,
}

type vector struct {
	Name, Dialect, Hex, Type, Payload string
	Channel, Count                    uint64
	Sequence, Length                  *uint64
	Text                              bool
	Open                              *wire.Open
}

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func vectors(t testing.TB) []vector {
	data, err := os.ReadFile("../testdata/qdc-vectors.json")
	if err != nil {
		t.Fatal(err)
	}
	var file struct{ Vectors []vector }
	if err := json.Unmarshal(data, &file); err != nil || len(file.Vectors) == 0 {
		t.Fatalf("%d vectors, error %v", len(file.Vectors), err)
	}
	return file.Vectors
}

func TestVectors(t *testing.T) {
	for _, v := range vectors(t) {
		t.Run(v.Dialect+"/"+v.Name, func(t *testing.T) {
			d, raw := dialects[v.Dialect], unhex(t, v.Hex)
			want := wire.Header{Channel: v.Channel, Type: types[v.Type], Text: v.Text, Count: v.Count}
			if v.Sequence != nil {
				want.HasSequence, want.Sequence = true, *v.Sequence
			}
			if v.Length != nil {
				want.HasLength, want.Length = true, *v.Length
			}
			made := append(d.AppendHeader(nil, want), v.Payload...)
			got, n, err := d.ParseHeader(raw)
			if err != nil || got != want {
				t.Fatalf("parsed %+v, error %v, want %+v", got, err, want)
			}
			for cut := range n {
				_, _, err := d.ParseHeader(raw[:cut])
				if short, ok := errors.AsType[*wire.ShortError](err); !ok || short.Need <= cut || short.Need > n {
					t.Errorf("the first %d bytes give %#v", cut, err)
				}
			}
			if v.Open != nil {
				made = d.AppendOpen(made, *v.Open)
				if open, m, err := d.ParseOpen(raw[n:]); err != nil || open != *v.Open || n+m != len(raw) {
					t.Errorf("parsed %+v of %d bytes, error %v", open, m, err)
				}
			}
			if !bytes.Equal(made, raw) {
				t.Errorf("made %x, want %x", made, raw)
			}
		})
	}
}

func TestBadHeaders(t *testing.T) {
	for _, c := range []struct{ dialect, hex, want string }{
		{"draft", "00 08", "unknown message type 0x08"},
		{"draft", "00 12 00", "unknown message type 0x12"},
		{"ext", "00 10", "unknown message type 0x10"},
		{"ext", "00 0c", "unknown message type 0x0c"},
		{"ext", "00 0b 00 00", "batch of 0 messages"},
		{"ext", "00 0b 03 02", "batch of 3 messages in 2 bytes"},
		{"ext", "00 0b 01 80010001", "in 65537 bytes"},
		{"quicdc", "00 04", "unknown message type 0x04"},
	} {
		if _, _, err := dialects[c.dialect].ParseHeader(unhex(t, c.hex)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s %s: got %v, want %q", c.dialect, c.hex, err, c.want)
		}
	}
}

func TestBadOpens(t *testing.T) {
	for hex, want := range map[string]string{
		"03 00 00 00 00":       "unknown channel type",
		"00 00 00 01 ff 00":    "label is not valid UTF-8",
		"00 00 00 00 01 ff":    "protocol is not valid UTF-8",
		"00 00 00 80010000":    wire.ErrLabelTooLong.Error(),
		"00 00 00 02 61":       "ends too early",
		"00 00 00 00 80010000": wire.ErrLabelTooLong.Error(),
	} {
		if _, _, err := wire.Draft.ParseOpen(unhex(t, hex)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", hex, err, want)
		}
	}
}

func TestDCEPOpen(t *testing.T) {
	raw := unhex(t, "03 81 0200 00000003 0001 0002 78 6869")
	want := wire.Open{Type: wire.Rexmit | wire.Unordered, Priority: 512, Reliability: 3, Label: "x", Protocol: "hi"}
	if got, err := wire.ParseDCEPOpen(raw); err != nil || got != want {
		t.Errorf("parsed %+v, error %v", got, err)
	}
	if made := wire.AppendDCEPOpen(nil, want); !bytes.Equal(made, raw) {
		t.Errorf("made %x", made)
	}
	for cut := range raw {
		if _, err := wire.ParseDCEPOpen(raw[:cut]); err == nil {
			t.Errorf("the first %d bytes parse", cut)
		}
	}
}

// Whatever parses must come back the same from its own encoding.

func FuzzMessage(f *testing.F) {
	for _, v := range vectors(f) {
		f.Add(uint8(dialects[v.Dialect]), unhex(f, v.Hex))
	}
	f.Fuzz(func(t *testing.T, dialect uint8, raw []byte) {
		d := wire.Dialect(dialect % 3)
		h, n, err := d.ParseHeader(raw)
		if err != nil {
			return
		}
		if again, m, err := d.ParseHeader(d.AppendHeader(nil, h)); err != nil || again != h || m > n || n > wire.MaxHeaderLength {
			t.Fatalf("%+v in %d bytes became %+v in %d, error %v", h, n, again, m, err)
		}
		if open, _, err := d.ParseOpen(raw[n:]); err == nil {
			if again, _, err := d.ParseOpen(d.AppendOpen(nil, open)); err != nil || again != open {
				t.Fatalf("%+v became %+v, error %v", open, again, err)
			}
		}
	})
}

func FuzzEntry(f *testing.F) {
	f.Add([]byte("\x04hi\x01"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		payload, text, rest, err := wire.ParseEntry(raw)
		if err != nil {
			return
		}
		made := append(append(wire.AppendEntry(nil, len(payload), text), payload...), rest...)
		if p, x, r, err := wire.ParseEntry(made); err != nil || !bytes.Equal(p, payload) || x != text || !bytes.Equal(r, rest) || len(rest) >= len(raw) {
			t.Fatalf("%x became %x, error %v", raw, made, err)
		}
	})
}

func FuzzDatagram(f *testing.F) {
	f.Add([]byte("\x00\x12\x05\x01hi"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		h, after, payload, err := wire.ParseDatagram(raw)
		if err != nil {
			return
		}
		made := append(wire.AppendDatagram(nil, h, after), payload...)
		if g, a, p, err := wire.ParseDatagram(made); err != nil || g != h || a != after || !bytes.Equal(p, payload) {
			t.Fatalf("%x became %x, error %v", raw, made, err)
		}
	})
}

func FuzzDCEPOpen(f *testing.F) {
	f.Add(wire.AppendDCEPOpen(nil, wire.Open{Type: wire.Timed, Reliability: 9, Label: "chat"}))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if open, err := wire.ParseDCEPOpen(raw); err == nil {
			if again, err := wire.ParseDCEPOpen(wire.AppendDCEPOpen(nil, open)); err != nil || again != open {
				t.Fatalf("%+v became %+v, error %v", open, again, err)
			}
		}
	})
}
