package pipe

import (
	"errors"
	"fmt"
	"io"
)

// chunkSize is the message size that every WebRTC stack takes (RFC 8841 §6.1).
const chunkSize = 64 << 10

// input reads a stream on a goroutine, since a read cannot be interrupted.
type input struct {
	// chunks is closed at the end of the stream. A chunk is valid until the next is
	// taken.
	chunks chan []byte
	err    error // set before chunks is closed, unless the end was clean
}

// readInput reads r until its end, or until a read returns after stop is closed.
func readInput(r io.Reader, stop <-chan struct{}) *input {
	in := &input{chunks: make(chan []byte)}
	go func() {
		buf, spare := make([]byte, chunkSize), make([]byte, chunkSize)
		for {
			n, err := r.Read(buf)
			if n > 0 {
				select {
				case in.chunks <- buf[:n]:
					buf, spare = spare, buf
				case <-stop:
					return
				}
			}
			if err != nil {
				if !errors.Is(err, io.EOF) {
					in.err = fmt.Errorf("reading the input: %w", err)
				}
				close(in.chunks)
				return
			}
		}
	}()
	return in
}
