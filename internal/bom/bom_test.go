package bom

import (
	"encoding/binary"
	"slices"
	"testing"
	"unicode/utf16"
)

func inPieces(text []byte, size int) string {
	var d Decoder
	var out []byte
	for piece := range slices.Chunk(text, size) {
		out = d.Append(out, piece)
	}
	return string(d.End(out))
}

func TestDecode(t *testing.T) {
	for in, want := range map[string]string{
		"": "", "\xff": "\xff", "\xef\xbb": "\xef\xbb", "\xffa": "\xffa", "a\ufeff": "a\ufeff",
		"\ufeff\ufeffa":              "\ufeffa",
		"\xff\xfea\x00b":             "a\ufffd",
		"\xfe\xff\xd8\x00\x00a":      "\ufffda",
		"\xff\xfe=\xd8\x00\xdea\x00": "😀a",
	} {
		if got := string(Decode([]byte(in))); got != want {
			t.Errorf("Decode(%q) = %q, want %q", in, got, want)
		}
	}
}

func TestAShortLineIsNotHeldBack(t *testing.T) {
	if got := new(Decoder).Append(nil, []byte("\n")); string(got) != "\n" {
		t.Errorf("got %q", got)
	}
}

func FuzzDecoder(f *testing.F) {
	f.Add("a😀\r\n", uint8(0))
	f.Add("\xff\xfe=\xd8", uint8(2))
	f.Fuzz(func(t *testing.T, text string, size uint8) {
		if got, want := inPieces([]byte(text), int(size)+1), string(Decode([]byte(text))); got != want {
			t.Errorf("in pieces %q, whole %q", got, want)
		}
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			encoded, _ := binary.Append(nil, order, utf16.Encode([]rune("\ufeff"+text)))
			if got := inPieces(encoded, int(size)+1); got != string([]rune(text)) {
				t.Errorf("%v: got %q, want %q", order, got, text)
			}
		}
	})
}
