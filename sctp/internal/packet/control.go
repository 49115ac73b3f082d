package packet

// The error causes that we send or tell apart (RFC 9260 §3.3.10).
const (
	CauseInvalidStream      uint16 = 1
	CauseOutOfResource      uint16 = 4
	CauseUnrecognizedChunk  uint16 = 6
	CauseInvalidParameter   uint16 = 7
	CauseUnrecognizedParams uint16 = 8
	CauseNoUserData         uint16 = 9
	CauseUserAbort          uint16 = 12
	CauseViolation          uint16 = 13
)

// ParamHeartbeatInfo is the one parameter of a HEARTBEAT.
const ParamHeartbeatInfo uint16 = 1

// With returns a chunk that holds one parameter or error cause.
func With(t Type, param uint16, value []byte) Chunk {
	return Chunk{Type: t, Value: Param{param, value}.Append(nil)}
}

// FirstParam returns the first parameter or error cause of a chunk, if it is
// well formed and has one.
func (c Chunk) FirstParam() (Param, bool) {
	params, _ := ParseParams(c.Value) // a malformed run has no parameters
	for p := range params.All {
		return p, true
	}
	return Param{}, false
}

// Shutdown returns a SHUTDOWN chunk.
func Shutdown(cumulative uint32) Chunk {
	return Chunk{Type: TypeShutdown, Value: be.AppendUint32(nil, cumulative)}
}

// ParseShutdown returns the cumulative TSN of a SHUTDOWN chunk.
func ParseShutdown(c Chunk) (uint32, error) {
	if len(c.Value) < 4 {
		return 0, ErrMalformed
	}
	return be.Uint32(c.Value), nil
}

// The parameters of a RE-CONFIG chunk (RFC 6525 §4). All but the response are
// requests.
const (
	ParamResetOutgoing uint16 = 13
	ParamResetIncoming uint16 = 14
	ParamResetTSN      uint16 = 15
	ParamResponse      uint16 = 16
	ParamAddOutgoing   uint16 = 17
	ParamAddIncoming   uint16 = 18
)

// Result answers a request (RFC 6525 §4.4).
type Result uint32

// The results.
const (
	NothingToDo Result = iota
	Performed
	Denied
	WrongSSN
	Busy
	BadSequence
	InProgress
)

// ResetLen is the length of a RE-CONFIG chunk that resets outgoing streams,
// without the two bytes of each stream.
const ResetLen = 20

// Reconfiguration is one parameter of a RE-CONFIG chunk. Of the requests, only an
// outgoing reset is parsed beyond its sequence number.
type Reconfiguration struct {
	Type     uint16
	Sequence uint32

	// Result belongs to a response.
	Result Result

	// These belong to an outgoing reset. Without Streams it resets all.
	Answered, LastTSN uint32
	Streams           []uint16
}

// ParseReconfiguration parses one parameter of a RE-CONFIG chunk.
func ParseReconfiguration(p Param) (Reconfiguration, error) {
	v := p.Value
	switch {
	case p.Type < ParamResetOutgoing || p.Type > ParamAddIncoming, len(v) < 4,
		p.Type == ParamResponse && len(v) < 8,
		p.Type == ParamResetOutgoing && (len(v) < 12 || len(v)%2 != 0):
		return Reconfiguration{}, ErrMalformed
	}
	r := Reconfiguration{Type: p.Type, Sequence: be.Uint32(v)}
	switch p.Type {
	case ParamResponse:
		r.Result = Result(be.Uint32(v[4:]))
	case ParamResetOutgoing:
		r.Answered, r.LastTSN = be.Uint32(v[4:]), be.Uint32(v[8:])
		for v = v[12:]; len(v) > 0; v = v[2:] {
			r.Streams = append(r.Streams, be.Uint16(v))
		}
	}
	return r, nil
}

// Chunk returns a RE-CONFIG chunk that holds r alone.
func (r Reconfiguration) Chunk() Chunk {
	v := be.AppendUint32(nil, r.Sequence)
	switch r.Type {
	case ParamResponse:
		v = be.AppendUint32(v, uint32(r.Result))
	case ParamResetOutgoing:
		v = be.AppendUint32(be.AppendUint32(v, r.Answered), r.LastTSN)
		for _, id := range r.Streams {
			v = be.AppendUint16(v, id)
		}
	}
	return With(TypeReconfig, r.Type, v)
}
