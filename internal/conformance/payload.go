package conformance

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"sync"
)

// noise has a prime length, so that a piece of a message which turns up at the
// wrong offset does not match by its alignment.
var noise = sync.OnceValue(func() []byte {
	p := make([]byte, 65521)
	_, _ = rand.NewChaCha8([32]byte{}).Read(p)
	return p
})

// asciiNoise can be sent as text.
var asciiNoise = sync.OnceValue(func() []byte {
	p := bytes.Clone(noise())
	for i := range p {
		p[i] &= 0x7f
	}
	return p
})

// pattern is an endless stream of bytes that depends on where it starts.
type pattern int

func (at *pattern) next(limit int) []byte {
	p := noise()[int(*at)%len(noise()):]
	p = p[:min(len(p), limit)]
	*at += pattern(len(p))
	return p
}

func (at *pattern) Read(p []byte) (int, error) {
	for n := 0; n < len(p); {
		n += copy(p[n:], at.next(len(p)-n))
	}
	return len(p), nil
}

// matches reports whether p is what comes next.
func (at *pattern) matches(p []byte) bool {
	for len(p) > 0 {
		var ok bool
		if p, ok = bytes.CutPrefix(p, at.next(len(p))); !ok {
			return false
		}
	}
	return true
}

func patterned(start pattern, size int) []byte {
	p := make([]byte, size)
	_, _ = start.Read(p)
	return p
}

// headerSize is the length of the shortest numbered message.
const headerSize = 8

// numbered returns a message that proves itself whole: its number, its size, and
// a pattern that depends on the number.
func numbered(number, size int) []byte {
	p := patterned(pattern(number), size)
	binary.BigEndian.PutUint32(p, uint32(number))
	binary.BigEndian.PutUint32(p[4:], uint32(size))
	return p
}

// numberOf returns the number of a message, if it is as numbered made it.
func numberOf(p []byte) (number int, whole bool) {
	if len(p) < headerSize || int(binary.BigEndian.Uint32(p[4:])) != len(p) {
		return 0, false
	}
	number = int(binary.BigEndian.Uint32(p))
	rest := pattern(number + headerSize)
	return number, rest.matches(p[headerSize:])
}
