package roster

import (
	"encoding/binary"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/datachannel/datachannel/interop/internal/contract"
)

const sample = `{
  "implementations": [
    {
      "name": "mine",
      "command": ["./endpoint", "é"],
      "roles": ["client", "answerer"],
      "protocols": ["sctp"],
      "knownFaults": [{"cases": ["loss"], "reason": "missing", "evidence": "see the capture"}]
    }
  ]
}
`

func inUTF16(order binary.AppendByteOrder, text string) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

// savings are the ways in which editors save the same text.
var savings = map[string]func(string) string{
	"LF":           func(s string) string { return s },
	"CR":           func(s string) string { return strings.ReplaceAll(s, "\n", "\r") },
	"BOM and CRLF": func(s string) string { return "\ufeff" + strings.ReplaceAll(s, "\n", "\r\n") },
	"UTF-16LE":     func(s string) string { return inUTF16(binary.LittleEndian, s) },
	"UTF-16BE":     func(s string) string { return inUTF16(binary.BigEndian, s) },
}

func TestParse(t *testing.T) {
	want := []*Implementation{{
		Name: "mine", Command: []string{"./endpoint", "é"},
		Roles: []contract.Role{contract.Client, contract.Answerer}, Protocols: []contract.Protocol{contract.SCTP},
		KnownFaults: []KnownFault{{[]string{"loss"}, regexp.MustCompile("missing"), "see the capture"}},
	}}
	for name, save := range savings {
		if got, err := Parse([]byte(save(sample))); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestFaultsNameTheirLine(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{sample, "", "line 1: unexpected end"},
		{sample, "[]", "line 1: the file must be an object"},
		{sample, "{}", `line 1: the file has no "implementations"`},
		{"\n}\n", "\n}\n}", "line 12: invalid character '}'"},
		{`"mine",`, `"mine"`, "line 5: invalid character"},
		{`"mine"`, "\"mine\n\"", "line 4: invalid character"},
		{`"mine"`, `7`, `line 4: "name" must be a string`},
		{`"mine"`, `"../x"`, `line 4: the name "../x" must be`},
		{`"mine"`, `"Ours"`, `line 4: the name "Ours" is taken`},
		{"    }\n", "    },\n{\"name\": \"MINE\"}", `line 10: the name "MINE" is taken`},
		{`"name"`, `"title"`, `line 4: "title" is not a member of an implementation: use one of name,`},
		{`["./endpoint", "é"]`, `"./endpoint"`, `line 5: "command" must be a list`},
		{`["./endpoint", "é"]`, `[]`, `line 5: "command" names no program`},
		{`"roles"`, `"name": "again", "roles"`, `line 6: "name" is given twice`},
		{`"answerer"`, `"peer"`, `line 6: "peer" is not a role: use one of client,`},
		{`"answerer"`, `"client"`, `line 6: "client" is given twice`},
		{`["sctp"]`, `[]`, `line 7: "protocols" is empty`},
		{`"protocols": ["sctp"],`, ``, `line 3: an implementation has no "protocols"`},
		{`"loss"`, `"los"`, `line 8: "los" is not a case`},
		{`"missing"`, `"(missing"`, `line 8: "reason" is no regular expression`},
		{`"missing"`, `" "`, `line 8: "reason" is empty`},
	} {
		for name, save := range savings {
			if _, err := Parse([]byte(save(strings.Replace(sample, c.old, c.new, 1)))); err == nil || !strings.HasPrefix(err.Error(), c.want) {
				t.Errorf("%s: got %v, want %s", name, err, c.want)
			}
		}
	}
	if _, err := Parse([]byte(strings.Replace(sample, "é", "\xe9", 1))); err == nil || !strings.HasPrefix(err.Error(), "line 5: byte 0xe9") {
		t.Errorf("a code page: %v", err)
	}
}

func TestPairs(t *testing.T) {
	all, err := Parse([]byte(sample))
	if err != nil {
		t.Fatal(err)
	}
	all = append(all, &Implementation{Name: "other", Roles: []contract.Role{contract.Server}, Protocols: []contract.Protocol{contract.Draft, contract.SCTP}})
	var got []string
	for _, p := range append(With(Ours("qdc"), all[0]), Among(all)...) {
		got = append(got, p.Name())
	}
	want := []string{"mine → ours (sctp)", "ours → mine (sctp over ICE)", "mine → ours (sctp, gateway)", "mine → other (sctp)"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestThePeersFileLoads(t *testing.T) {
	if all, err := Load("../../peers/implementations.json"); err != nil || len(all) == 0 {
		t.Errorf("%d implementations: %v", len(all), err)
	}
}

func FuzzParse(f *testing.F) {
	for _, save := range savings {
		f.Add([]byte(save(sample)))
	}
	form := regexp.MustCompile(`^line [1-9]\d*: [^\x00-\x1f]+$`)
	f.Fuzz(func(t *testing.T, text []byte) {
		all, err := Parse(text)
		if err != nil && !form.MatchString(err.Error()) {
			t.Fatalf("the error is %q", err)
		}
		for _, i := range all {
			if !validName.MatchString(i.Name) || len(i.Command) == 0 || len(With(Ours("qdc"), i)) == 0 {
				t.Fatalf("took %+v", i)
			}
		}
	})
}
