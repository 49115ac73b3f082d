package script

import (
	"fmt"
	"strings"

	"github.com/datachannel/datachannel/sctp/internal/packet"
)

var names = map[packet.Type]string{
	packet.TypeData: "DATA", packet.TypeIData: "I-DATA", packet.TypeSack: "SACK",
	packet.TypeInit: "INIT", packet.TypeInitAck: "INIT-ACK",
	packet.TypeCookieEcho: "COOKIE-ECHO", packet.TypeCookieAck: "COOKIE-ACK",
	packet.TypeHeartbeat: "HEARTBEAT", packet.TypeHeartbeatAck: "HEARTBEAT-ACK", packet.TypePad: "PAD",
	packet.TypeAbort: "ABORT", packet.TypeError: "ERROR", packet.TypeShutdown: "SHUTDOWN",
	packet.TypeShutdownAck: "SHUTDOWN-ACK", packet.TypeShutdownComplete: "SHUTDOWN-COMPLETE",
	packet.TypeReconfig: "RE-CONFIG", packet.TypeForwardTSN: "FORWARD-TSN", packet.TypeIForwardTSN: "I-FORWARD-TSN",
}

var results = map[packet.Result]string{
	packet.Performed: "performed", packet.Denied: "denied", packet.Busy: "busy",
	packet.BadSequence: "bad-sequence", packet.InProgress: "in-progress",
}

// Describe returns a chunk's name and its fields, the most telling first. It
// starts with "malformed" or "unknown" if the chunk is that.
func Describe(c packet.Chunk) string {
	name, known := names[c.Type]
	fields, err := fieldsOf(c)
	switch {
	case !known:
		return fmt.Sprintf("unknown %d", c.Type)
	case err != nil:
		return "malformed " + name
	default:
		return strings.TrimSpace(name + " " + fields)
	}
}

func fieldsOf(c packet.Chunk) (string, error) {
	switch c.Type {
	case packet.TypeData, packet.TypeIData:
		var d packet.Data
		err := d.Parse(c)
		flags := letter(d.First, "B") + letter(d.Last, "E") + letter(d.Unordered, "U")
		return fmt.Sprintf("%d [%s] stream=%d mid=%d ppid=%d %.20q", d.TSN, flags, d.Stream, d.MID, d.PPID, d.Payload), err
	case packet.TypeSack:
		var s packet.Sack
		err := s.Parse(c)
		var gaps []string
		for _, g := range s.Gaps {
			gaps = append(gaps, fmt.Sprintf("%d-%d", s.Cumulative+uint32(g.Start), s.Cumulative+uint32(g.End)))
		}
		return fmt.Sprintf("%d %v duplicates=%v window=%d", s.Cumulative, gaps, s.Duplicates, s.Window), err
	case packet.TypeForwardTSN, packet.TypeIForwardTSN:
		var f packet.Forward
		err := f.Parse(c)
		return fmt.Sprint(f.Cumulative, f.Skips), err
	case packet.TypeInit, packet.TypeInitAck:
		in, err := packet.ParseInit(c.Value)
		return fmt.Sprintf("streams=%d/%d", in.OutStreams, in.InStreams), err
	case packet.TypeShutdown:
		tsn, err := packet.ParseShutdown(c)
		return fmt.Sprint(tsn), err
	case packet.TypeAbort, packet.TypeError:
		cause, _ := c.FirstParam()
		return fmt.Sprintf("cause=%d", cause.Type), nil
	case packet.TypeReconfig:
		p, _ := c.FirstParam()
		r, err := packet.ParseReconfiguration(p)
		if r.Type == packet.ParamResponse {
			return fmt.Sprint(r.Sequence, " ", results[r.Result]), err
		}
		return fmt.Sprintf("%d reset %v after=%d", r.Sequence, r.Streams, r.LastTSN), err
	default:
		return "", nil
	}
}

func letter(set bool, s string) string {
	if set {
		return s
	}
	return ""
}
