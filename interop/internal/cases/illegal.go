package cases

import (
	"github.com/quic-go/quic-go/quicvarint"

	"github.com/datachannel/datachannel/interop/internal/contract"
	"github.com/datachannel/datachannel/interop/internal/roster"
	"github.com/datachannel/datachannel/interop/internal/session"
	"github.com/datachannel/datachannel/wire"
)

// encoder writes the messages of a dialect, with the IDs of one role.
type encoder struct {
	wire.Dialect
	ordered, unordered, unused uint64
}

func (e encoder) open(id uint64, kind wire.ChannelType, label string) []byte {
	header := e.AppendHeader(nil, wire.Header{Channel: id, Type: wire.TypeOpen})
	return e.AppendOpen(header, wire.Open{Type: kind, Priority: 256, Label: label})
}

func (e encoder) data(h wire.Header, payload string) []byte {
	h.Type = wire.TypeData
	return append(e.AppendHeader(nil, h), payload...)
}

type offence struct {
	what    string
	message []byte
}

// offences follow message 0 of the ordered channel.
func (e encoder) offences() []offence {
	all := []offence{
		{"an unknown message type", quicvarint.Append(quicvarint.Append(nil, e.ordered), 0x3f)},
		{"a truncated Open", e.open(e.unused, wire.Reliable, "cut")[:4]},
		{"a label that is not UTF-8", e.open(e.unused, wire.Reliable, "\xff\xfe")},
		{"an Open for a channel that is open", e.open(e.ordered, wire.Reliable, "again")},
		{"a repeated sequence number", e.data(wire.Header{Channel: e.ordered, HasSequence: true}, "x")},
	}
	if e.Dialect == wire.Quicdc {
		return all // it cannot express the rest
	}
	return append(all,
		offence{"an ordered message without a sequence number", e.data(wire.Header{Channel: e.ordered}, "x")},
		offence{"an unordered message with a sequence number", e.data(wire.Header{Channel: e.unordered, HasSequence: true}, "x")},
		offence{"a message shorter than its Length", e.data(wire.Header{Channel: e.unordered, HasLength: true, Length: 9}, "x")},
	)
}

// illegal has the runner play each side's peer, on a new connection for each offence.
// Legal messages go first, so an endpoint that refuses everything does not pass.
func illegal(s *session.Session) {
	dialect := map[contract.Protocol]wire.Dialect{contract.Ext: wire.Ext, contract.Quicdc: wire.Quicdc}[s.Pair.Protocol()]
	for parity, party := range []roster.Party{s.Pair.Server, s.Pair.Client} {
		e := encoder{dialect, uint64(parity), uint64(parity + 2), uint64(parity + 4)}
		for _, o := range e.offences() {
			s.Impersonate(party, func(r *session.Raw) {
				c := r.Open(e.open(e.ordered, wire.Reliable, "ordered"), "ordered", contract.Options{})
				r.Open(e.open(e.unordered, wire.Unordered, "unordered"), "unordered", unordered(contract.Options{}))
				r.Send(c, e.data(wire.Header{Channel: e.ordered, HasSequence: true}, ""))
				r.Provoke(o.what, o.message)
			})
		}
		s.Notef("the %s refused all %d illegal messages", party.Role, len(e.offences()))
	}
}
