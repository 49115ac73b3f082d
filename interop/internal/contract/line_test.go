package contract

import (
	"bytes"
	"encoding/json"
	"testing"
)

func TestCommandsHaveTheirEmptyMembers(t *testing.T) {
	text, _ := json.Marshal(Line{Type: Send, Data: []byte{}})
	if want := `{"type":"send","label":"","data":""}`; string(text) != want {
		t.Errorf("got %s", text)
	}
}

func TestParseTakesWhatOtherLanguagesWrite(t *testing.T) {
	l, err := Parse([]byte("\ufeff" + `{"type": "channel", "label": "\u00e9", "more": 1, "options": {"ordered": false, "maxRetransmits": 0, "maxPacketLifeTime": null}}`))
	if err != nil || l.Label != "é" || l.Options.Kind() != "unordered, 0 retransmissions" {
		t.Errorf("got %v, %v", l, err)
	}
	for _, text := range []string{`null`, `{}`, `[]`, `{"type":"message","data":"!"}`, `{"type":"ended"} x`} {
		if _, err := Parse([]byte(text)); err == nil {
			t.Errorf("took %s", text)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(`{"type":"message","label":"a","data":"aGk=","text":true}`))
	f.Add([]byte(`{"type":"channel","label":"a","options":{"protocol":"p","ordered":true,"id":1}}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		l, err := Parse(text)
		if err != nil {
			return
		}
		written, _ := json.Marshal(l)
		again, err := Parse(written)
		if err != nil || again.String() != l.String() || !bytes.Equal(again.Data, l.Data) {
			t.Fatalf("%v became %v, %v", l, again, err)
		}
	})
}
