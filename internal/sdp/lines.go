package sdp

import (
	"fmt"
	"strings"
	"unicode"

	"github.com/datachannel/datachannel/internal/bom"
)

// maxSections is far more than a browser's offer has, and bounds the answer.
const maxSections = 256

// Error is a fault in a description.
type Error struct{ Field, Reason string }

func (e *Error) Error() string { return e.Field + ": " + e.Reason }

// wrong blames a field for its value, which is the peer's text.
func wrong(field, value, reason string) error {
	return &Error{field, fmt.Sprintf("%.80q %s", value, reason)}
}

// block is the session's lines, or one media section's.
type block struct {
	head       []string // the fields of o= or of m=
	attributes map[string][]string
}

// split returns the session's block, then one for each media section.
func split(text string) ([]*block, error) {
	if len(text) > MaxSize {
		return nil, &Error{"size", fmt.Sprintf("%d bytes is over the limit of %d", len(text), MaxSize)}
	}
	var blocks []*block
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(bom.Decode([]byte(text))))
	for i, line := range strings.Split(text, "\n") {
		// Besides space: a byte order mark, and the ends that C and DOS give a text.
		line = strings.TrimFunc(line, func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == 0 || r == 0x1a })
		if line == "" {
			continue
		}
		if blocks == nil {
			if line != "v=0" {
				return nil, wrong("v=", line, `is the first line, where SDP has "v=0"`)
			}
			blocks = []*block{{attributes: map[string][]string{}}}
			continue
		}
		if len(line) < 2 || line[0] < 'a' || line[0] > 'z' || line[1] != '=' {
			return nil, wrong(fmt.Sprint("line ", i+1), line, `does not begin with a small letter and "="`)
		}
		switch last, value := blocks[len(blocks)-1], line[2:]; line[0] {
		case 'v':
			return nil, &Error{"v=", "a second description follows the first"}
		case 'o':
			blocks[0].head = strings.Fields(value)
		case 'm':
			if len(blocks) > maxSections {
				return nil, &Error{"m=", fmt.Sprintf("more than %d sections", maxSections)}
			}
			blocks = append(blocks, &block{strings.Fields(value), map[string][]string{}})
		case 'a':
			name, value, _ := strings.Cut(value, ":")
			name = strings.ToLower(name)
			last.attributes[name] = append(last.attributes[name], strings.TrimSpace(value))
		}
	}
	if blocks == nil {
		return nil, &Error{"v=", "the description is empty"}
	}
	return blocks, nil
}

// scope is blocks in the order in which an attribute is looked for.
type scope []*block

func (s scope) all(name string) []string {
	for _, b := range s {
		if values := b.attributes[name]; len(values) > 0 {
			return values
		}
	}
	return nil
}

func (s scope) has(name string) bool { return s.all(name) != nil }

// one returns the value of an attribute that must be there, and has only one.
func (s scope) one(name string) (string, error) {
	values := s.all(name)
	if values == nil {
		return "", &Error{"a=" + name, "missing"}
	}
	for _, v := range values[1:] {
		if v != values[0] {
			return "", wrong("a="+name, v, fmt.Sprintf("contradicts %.80q", values[0]))
		}
	}
	return values[0], nil
}

// isWord reports whether s is printable ASCII without spaces, of at most 256 bytes.
func isWord(s string) bool {
	return s != "" && len(s) <= 256 && !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' })
}
