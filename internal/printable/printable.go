// Package printable escapes a peer's text, so that it cannot move a terminal's
// cursor, change its state, reverse what follows or forge a line of a log.
package printable

import (
	"fmt"
	"io"
	"unicode"
	"unicode/utf8"
)

// Line returns s as one line: control characters and invalid UTF-8 become escapes
// such as \n and \x1b.
func Line(s string) string { return string(appendEscaped(nil, []byte(s), false)) }

// Text is Line for text of several lines: it keeps newlines and tabs.
func Text(s string) string { return string(appendEscaped(nil, []byte(s), true)) }

func appendEscaped(dst, src []byte, multiline bool) []byte {
	for len(src) > 0 {
		r, n := utf8.DecodeRune(src)
		switch {
		case multiline && (r == '\n' || r == '\t'):
			dst = append(dst, src[0])
		case multiline && r == '\r' && len(src) > 1 && src[1] == '\n':
		case r == '\n':
			dst = append(dst, `\n`...)
		case n == 1 && (r == utf8.RuneError || unicode.IsControl(r)):
			dst = fmt.Appendf(dst, `\x%02x`, src[0])
		case r >= utf8.RuneSelf && unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp):
			dst = fmt.Appendf(dst, `\u%04x`, r)
		default:
			dst = append(dst, src[:n]...)
		}
		src = src[n:]
	}
	return dst
}

// Writer escapes a stream as [Text] does, wherever the writes divide it.
type Writer struct {
	w    io.Writer
	held []byte // the start of a character, or a CR, that the next write may complete
}

// NewWriter returns a Writer that writes to w.
func NewWriter(w io.Writer) *Writer { return &Writer{w: w} }

// Write escapes p, and may hold back its last few bytes.
func (w *Writer) Write(p []byte) (int, error) {
	w.held = append(w.held, p...)
	end := len(w.held)
	for i := max(0, end-utf8.UTFMax+1); i < end; i++ {
		if !utf8.FullRune(w.held[i:]) || i == end-1 && w.held[i] == '\r' {
			end = i
		}
	}
	if err := w.emit(end); err != nil {
		return 0, err
	}
	return len(p), nil
}

// Flush writes what was held back.
func (w *Writer) Flush() error { return w.emit(len(w.held)) }

func (w *Writer) emit(n int) error {
	if n == 0 {
		return nil
	}
	_, err := w.w.Write(appendEscaped(nil, w.held[:n], true))
	w.held = append(w.held[:0], w.held[n:]...)
	return err
}
