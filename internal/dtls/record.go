package dtls

import "encoding/binary"

// RFC 6347 §4.1 and §4.2.2.
const (
	recordHeader    = 13
	handshakeHeader = 12

	typeChangeCipherSpec = 20
	typeAlert            = 21
	typeHandshake        = 22
	typeApplicationData  = 23

	typeClientHello = 1
	levelFatal      = 2

	alertHandshakeFailure = 40
	alertUserCanceled     = 90
)

// record is one whole record, header included.
type record []byte

// nextRecord splits off the first record, or returns nil if there is no whole one.
func nextRecord(b []byte) (r record, rest []byte) {
	if len(b) < recordHeader {
		return nil, b
	}
	end := recordHeader + int(binary.BigEndian.Uint16(b[11:]))
	if end > len(b) {
		return nil, b
	}
	return b[:end], b[end:]
}

func (r record) kind() byte    { return r[0] }
func (r record) epoch() uint16 { return binary.BigEndian.Uint16(r[3:]) }
func (r record) body() []byte  { return r[recordHeader:] }

// fatalAlert returns the description of a fatal alert that is not encrypted.
func (r record) fatalAlert() (byte, bool) {
	if r.kind() != typeAlert || r.epoch() != 0 || len(r.body()) != 2 || r.body()[0] != levelFatal {
		return 0, false
	}
	return r.body()[1], true
}

// ClientRandom returns the random of the ClientHello that packet begins with. It
// is the same in every hello of one handshake.
func ClientRandom(packet []byte) (random [32]byte, ok bool) {
	const start = handshakeHeader + 2 // after the version
	r, _ := nextRecord(packet)
	if r == nil || r.kind() != typeHandshake || r.epoch() != 0 || len(r.body()) < start+len(random) {
		return random, false
	}
	b := r.body()
	if fragmentOffset := [3]byte(b[6:]); b[0] != typeClientHello || fragmentOffset != [3]byte{} {
		return random, false
	}
	return [32]byte(b[start:]), true
}

// InClear reports whether packet begins with a record from before the keys were
// agreed.
func InClear(packet []byte) bool {
	r, _ := nextRecord(packet)
	return r != nil && r.epoch() == 0
}

// Refusal returns a packet that makes a client give up. It is smaller than any
// ClientHello, so it amplifies nothing.
func Refusal() []byte { return plainAlert(alertHandshakeFailure) }

// plainAlert has a sequence number that no handshake reaches, so it is no replay.
func plainAlert(description byte) []byte {
	return []byte{typeAlert, 0xfe, 0xfd, 0, 0, 0, 0, 0, 0, 0xff, 0xff, 0, 2, levelFatal, description}
}
