package engine

import "unicode/utf8"

// utf8Checker validates text that comes in pieces cut anywhere.
type utf8Checker struct {
	partial [utf8.UTFMax]byte // the start of a rune that the next piece must end
	n       int
}

// add reports whether the text can still be valid with p appended.
func (u *utf8Checker) add(p []byte) bool {
	for u.n > 0 && len(p) > 0 {
		u.partial[u.n] = p[0]
		u.n++
		p = p[1:]
		if r := u.partial[:u.n]; utf8.FullRune(r) {
			if !utf8.Valid(r) {
				return false
			}
			u.n = 0
		}
	}
	for i := len(p) - 1; i >= 0 && i > len(p)-utf8.UTFMax; i-- {
		if utf8.RuneStart(p[i]) {
			if !utf8.FullRune(p[i:]) {
				u.n = copy(u.partial[:], p[i:])
				p = p[:i]
			}
			break
		}
	}
	return utf8.Valid(p)
}

// whole reports whether the text ends between runes.
func (u *utf8Checker) whole() bool { return u.n == 0 }
