package script

import (
	"slices"
	"strings"
	"testing"

	"github.com/datachannel/datachannel/sctp/internal/packet"
)

// What the peer announces. The end under test is to start at TSN 1.
const (
	Port     = 5000
	Tag      = 0x5c819700
	FirstTSN = 101
	Window   = 1 << 20

	// Plain is what a browser without I-DATA has, and Interleaved one with it.
	Plain       = packet.Reconfig | packet.ForwardTSN
	Interleaved = Plain | packet.IData | packet.IForwardTSN
)

// Peer talks to the end under test.
type Peer struct {
	T testing.TB

	// Write gives that end a packet, and Read returns all it has sent since the last
	// call.
	Write func([]byte)
	Read  func() [][]byte

	// Init is what the peer announces, and Theirs is the other end's INIT.
	Init, Theirs packet.Init

	// Last holds the chunks that the last Take found, and Sizes its packets' sizes.
	Last  []packet.Chunk
	Sizes []int
}

// NewInit returns an INIT with these features.
func NewInit(features packet.Features) packet.Init {
	return packet.Init{Tag: Tag, TSN: FirstTSN, Window: Window, OutStreams: 65535, InStreams: 65535, Features: features}
}

// Packet returns a packet of encoded chunks.
func Packet(tag uint32, chunks ...[]byte) []byte {
	p := append(packet.Header{Source: Port, Destination: Port, Tag: tag}.Append(nil), slices.Concat(chunks...)...)
	packet.Seal(p)
	return p
}

// Send sends one packet of encoded chunks.
func (p *Peer) Send(chunks ...[]byte) { p.Write(Packet(p.Theirs.Tag, chunks...)) }

// Take returns a description of each chunk that has been sent.
func (p *Peer) Take() []string {
	p.T.Helper()
	var all []string
	p.Last, p.Sizes = nil, nil
	for _, b := range p.Read() {
		_, chunks, err := packet.Parse(b, p.Init.Features.Has(packet.ZeroChecksum))
		if err != nil {
			p.T.Fatalf("packet %x: %v", b, err)
		}
		p.Sizes = append(p.Sizes, len(b))
		for len(chunks) > 0 {
			var c packet.Chunk
			c, chunks = chunks.Next()
			if c.Type == packet.TypeInit {
				p.Theirs, _ = packet.ParseInit(c.Value) // Describe reports an error
			}
			p.Last, all = append(p.Last, c), append(all, Describe(c))
		}
	}
	return all
}

// Expect checks that just these chunks have been sent. A description may leave
// out words at its end.
func (p *Peer) Expect(why string, want ...string) {
	p.T.Helper()
	got := p.Take()
	if !slices.EqualFunc(got, want, func(g, w string) bool { return strings.HasPrefix(g+" ", w+" ") }) {
		p.T.Fatalf("%s:\n got %q\nwant %q", why, got, want)
	}
}

// Handshake answers the other end's INIT and establishes the association.
func (p *Peer) Handshake() {
	p.T.Helper()
	p.Expect("every association initiates", "INIT")
	p.AnswerInit()
	p.Expect("INIT ACK is answered", "COOKIE-ECHO")
	p.Send(Bare(packet.TypeCookieAck))
}

// AnswerInit sends INIT ACK, once Take has found the other end's INIT.
func (p *Peer) AnswerInit() {
	ack := p.Init
	ack.Cookie = []byte("cookie")
	p.Send(ack.Append(nil, packet.TypeInitAck))
}

// Data returns a DATA chunk or, if the peer has interleaving, an I-DATA chunk.
// flags has any of the letters B, E, U and I.
func (p *Peer) Data(d packet.Data, flags, payload string) []byte {
	d.First, d.Last = strings.Contains(flags, "B"), strings.Contains(flags, "E")
	d.Unordered, d.Immediate = strings.Contains(flags, "U"), strings.Contains(flags, "I")
	interleaved := p.Init.Features.Has(packet.IData)
	header := packet.DataHeaderLen(interleaved)
	return d.Frame(append(make([]byte, header), payload...), len(payload), interleaved)
}

// Forward returns a FORWARD-TSN of the sort that goes with Data.
func (p *Peer) Forward(tsn uint32, skips ...packet.Skip) []byte {
	return (&packet.Forward{Cumulative: tsn, Skips: skips}).Append(nil, p.Init.Features.Has(packet.IData))
}

// Bare returns a chunk without a value.
func Bare(t packet.Type) []byte { return packet.Chunk{Type: t}.Append(nil) }

// Sack returns a SACK. The numbers after the window are gap blocks, as pairs of TSNs.
func Sack(cumulative, window uint32, gaps ...uint32) []byte {
	s := packet.Sack{Cumulative: cumulative, Window: window}
	for pair := range slices.Chunk(gaps, 2) {
		s.Gaps = append(s.Gaps, packet.Gap{Start: uint16(pair[0] - cumulative), End: uint16(pair[1] - cumulative)})
	}
	return s.Append(nil)
}

// Reset returns a request to reset the peer's outgoing streams.
func Reset(sequence, lastTSN uint32, streams ...uint16) []byte {
	return packet.Reconfiguration{Type: packet.ParamResetOutgoing, Sequence: sequence, LastTSN: lastTSN, Streams: streams}.Chunk().Append(nil)
}

// Response returns the answer to a request.
func Response(sequence uint32, result packet.Result) []byte {
	return packet.Reconfiguration{Type: packet.ParamResponse, Sequence: sequence, Result: result}.Chunk().Append(nil)
}
