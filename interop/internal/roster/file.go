package roster

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/datachannel/datachannel/interop/internal/contract"
)

// maxFileSize is far above any real file. It stops a mistake such as naming a device.
const maxFileSize = 1 << 20

// A name goes into file names, so it is kept plain.
var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,39}$`)

// Load reads a file of implementations, whose commands run in its directory. An error
// about its content names the line.
func Load(name string) ([]*Implementation, error) {
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxFileSize {
		return nil, fmt.Errorf("%s is larger than 1 MiB", name)
	}
	all, err := Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s, %w", name, err)
	}
	dir, err := filepath.Abs(filepath.Dir(name))
	for _, i := range all {
		i.Dir = dir
	}
	return all, err
}

// Parse parses a file's content: UTF-8, or UTF-16 with a byte order mark.
func Parse(text []byte) ([]*Implementation, error) {
	p := &parser{text: toUTF8(text)}
	if p.checkSyntax(); p.err != nil {
		return nil, p.err
	}
	p.tokens = json.NewDecoder(bytes.NewReader(p.text))
	p.tokens.UseNumber()
	var all []*Implementation
	p.object("the file", member{"implementations", true, func() {
		p.array("implementations", func() { all = append(all, p.implementation(all)) })
	}})
	if p.err != nil {
		return nil, p.err
	}
	return all, nil
}

func toUTF8(text []byte) []byte {
	for mark, order := range map[string]binary.ByteOrder{"\xff\xfe": binary.LittleEndian, "\xfe\xff": binary.BigEndian} {
		if rest, ok := bytes.CutPrefix(text, []byte(mark)); ok && len(rest)%2 == 0 {
			units := make([]uint16, len(rest)/2)
			for i := range units {
				units[i] = order.Uint16(rest[2*i:])
			}
			return []byte(string(utf16.Decode(units)))
		}
	}
	return bytes.TrimPrefix(text, []byte("\ufeff"))
}

// parser walks the tokens, because json.Unmarshal cannot say on which line a wrong
// value is. After the first error its methods do nothing.
type parser struct {
	text   []byte
	tokens *json.Decoder
	err    error
}

func (p *parser) failAt(offset int64, format string, args ...any) {
	if p.err == nil {
		before := string(p.text[:max(0, offset-1)])
		line := 1 + strings.Count(before, "\n") + strings.Count(before, "\r") - strings.Count(string(p.text[:offset]), "\r\n")
		p.err = fmt.Errorf("line %d: %s", line, fmt.Sprintf(format, args...))
	}
}

// fail blames the latest token.
func (p *parser) fail(format string, args ...any) { p.failAt(p.tokens.InputOffset(), format, args...) }

func (p *parser) checkSyntax() {
	for i := 0; i < len(p.text); {
		r, n := utf8.DecodeRune(p.text[i:])
		if i += n; r == 0 || r == utf8.RuneError && n == 1 {
			p.failAt(int64(i), "byte %#02x is not text in UTF-8: save the file as UTF-8", p.text[i-1])
			return
		}
	}
	if e, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(p.text, new(json.RawMessage))); ok {
		p.failAt(e.Offset, "%v", e)
	}
}

func (p *parser) next() json.Token {
	if p.err != nil {
		return nil
	}
	token, err := p.tokens.Token()
	if err != nil {
		p.fail("%v", err)
	}
	return token
}

type member struct {
	name     string
	required bool
	parse    func()
}

func (p *parser) object(what string, members ...member) {
	if p.next() != json.Delim('{') {
		p.fail("%s must be an object, in { }", what)
	}
	start := p.tokens.InputOffset()
	var names, seen []string
	for _, m := range members {
		names = append(names, m.name)
	}
	for p.err == nil && p.tokens.More() {
		name := p.word("a member of "+what, names)
		if slices.Contains(seen, name) {
			p.fail("%q is given twice", name)
		}
		if seen = append(seen, name); p.err == nil {
			members[slices.Index(names, name)].parse()
		}
	}
	p.next()
	for _, m := range members {
		if m.required && !slices.Contains(seen, m.name) {
			p.failAt(start, "%s has no %q", what, m.name)
		}
	}
}

// array returns the number of elements.
func (p *parser) array(name string, element func()) (n int) {
	if p.next() != json.Delim('[') {
		p.fail("%q must be a list, in [ ]", name)
	}
	for ; p.err == nil && p.tokens.More(); n++ {
		element()
	}
	p.next()
	return n
}

func (p *parser) string(what string) string {
	s, ok := p.next().(string)
	if !ok {
		p.fail("%s must be a string, in quotes", what)
	}
	return s
}

func (p *parser) prose(what string) string {
	s := p.string(what)
	if strings.TrimSpace(s) == "" {
		p.fail("%s is empty", what)
	}
	return s
}

func (p *parser) word(what string, allowed []string) string {
	s := p.string(what)
	if !slices.Contains(allowed, s) {
		p.fail("%.40q is not %s: use one of %s", s, what, strings.Join(allowed, ", "))
	}
	return s
}

// words parses a list of one or more of the allowed words.
func words[W ~string](p *parser, name, what string, allowed []W) (list []W) {
	var names []string
	for _, w := range allowed {
		names = append(names, string(w))
	}
	n := p.array(name, func() {
		w := W(p.word(what, names))
		if slices.Contains(list, w) {
			p.fail("%q is given twice", w)
		}
		list = append(list, w)
	})
	if n == 0 {
		p.fail("%q is empty", name)
	}
	return list
}

func (p *parser) implementation(earlier []*Implementation) *Implementation {
	i := new(Implementation)
	p.object("an implementation",
		member{"name", true, func() {
			i.Name = p.string(`"name"`)
			if !validName.MatchString(i.Name) {
				p.fail("the name %.60q must be 1 to 40 ASCII letters, digits, dots, dashes and underscores, and begin with a letter or digit", i.Name)
			}
			same := func(other *Implementation) bool { return strings.EqualFold(other.Name, i.Name) }
			if strings.EqualFold(i.Name, OurName) || slices.ContainsFunc(earlier, same) {
				p.fail("the name %q is taken", i.Name)
			}
		}},
		member{"command", true, func() {
			n := p.array("command", func() { i.Command = append(i.Command, p.string(`each word of "command"`)) })
			if n == 0 || i.Command[0] == "" {
				p.fail(`"command" names no program`)
			}
		}},
		member{"roles", true, func() { i.Roles = words(p, "roles", "a role", contract.Roles) }},
		member{"protocols", true, func() { i.Protocols = words(p, "protocols", "a protocol", contract.Protocols) }},
		member{"knownFaults", false, func() {
			p.array("knownFaults", func() { i.KnownFaults = append(i.KnownFaults, p.knownFault()) })
		}},
	)
	return i
}

func (p *parser) knownFault() (f KnownFault) {
	var cases []string
	for _, c := range contract.Cases {
		cases = append(cases, c.Name)
	}
	p.object("a known fault",
		member{"cases", true, func() { f.Cases = words(p, "cases", "a case", cases) }},
		member{"reason", true, func() {
			var err error
			if f.Reason, err = regexp.Compile(p.prose(`"reason"`)); err != nil {
				p.fail(`"reason" is no regular expression: %.200q`, err)
			}
		}},
		member{"evidence", true, func() { f.Evidence = p.prose(`"evidence"`) }},
	)
	return f
}
