package bench

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
)

// errPayload marks a message that is not the one that was due.
var errPayload = errors.New("payload check failed")

const (
	numberSize = 8
	// shifts is how many different bodies there are. As a prime it shares no period
	// with a buffer or a sequence number.
	shifts = 4093
)

// payloads makes and checks the messages of one size. A message is its number, then
// a slice of random bytes that starts at a place given by the number. So making one
// is a copy and checking one a comparison, and a piece from another message or from
// another offset does not pass.
type payloads struct {
	size  int
	noise []byte
}

func newPayloads(size int) payloads {
	p := payloads{size, make([]byte, size+shifts)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(p.noise)
	return p
}

func (p payloads) buffer() []byte { return make([]byte, p.size) }

// head returns the number of message n, or as much of it as fits.
func (p payloads) head(n uint64, buf *[numberSize]byte) []byte {
	binary.LittleEndian.PutUint64(buf[:], n)
	return buf[:min(numberSize, p.size)]
}

func (p payloads) body(n uint64) []byte { return p.noise[n%shifts:][:max(0, p.size-numberSize)] }

// fill writes message n into buf, and returns it.
func (p payloads) fill(buf []byte, n uint64) []byte {
	var number [numberSize]byte
	return append(append(buf[:0], p.head(n, &number)...), p.body(n)...)
}

// check fails unless message is message n.
func (p payloads) check(message []byte, n uint64) error {
	var number [numberSize]byte
	head := p.head(n, &number)
	switch {
	case len(message) != p.size:
		return fmt.Errorf("%w: message %d has %d bytes, not %d", errPayload, n, len(message), p.size)
	case !bytes.HasPrefix(message, head):
		return fmt.Errorf("%w: message %d is missing or out of order", errPayload, n)
	case !bytes.Equal(message[len(head):], p.body(n)):
		return fmt.Errorf("%w: message %d is corrupt", errPayload, n)
	}
	return nil
}

func numberOf(message []byte) uint64 {
	var number [numberSize]byte
	copy(number[:], message)
	return binary.LittleEndian.Uint64(number[:])
}

// identify checks a message that may come in any order, and returns its number.
func (p payloads) identify(message []byte) (uint64, error) {
	n := numberOf(message)
	return n, p.check(message, n)
}

// identifyOnce is identify for as many messages as seen has places, each due once.
func (p payloads) identifyOnce(message []byte, seen []bool) (uint64, error) {
	n, err := p.identify(message)
	switch {
	case err != nil:
		return 0, err
	case n >= uint64(len(seen)) || seen[n]:
		return 0, fmt.Errorf("%w: message %d came twice or was never sent", errPayload, n)
	}
	seen[n] = true
	return n, nil
}
