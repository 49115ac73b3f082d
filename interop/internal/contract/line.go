package contract

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// MaxMessage is the largest message that the runner has an endpoint send.
const MaxMessage = 16 << 20

// MaxLine is the longest line: it has room for MaxMessage in base64.
const MaxLine = 2 * MaxMessage

// Type says what a line is.
type Type string

// The commands, on an endpoint's standard input. Description is an event too.
const (
	Description Type = "description"
	Open        Type = "open"
	Send        Type = "send"
	Close       Type = "close"
	Shutdown    Type = "shutdown"
)

// The events, on an endpoint's standard output.
const (
	Listening Type = "listening"
	Connected Type = "connected"
	Channel   Type = "channel"
	Message   Type = "message"
	Closed    Type = "closed"
	Ended     Type = "ended"
	Error     Type = "error"
)

// Line is a command or an event. A channel is known by its label, because the two
// sides of a gateway have different IDs for it.
type Line struct {
	Type           Type     `json:"type"`
	Label          string   `json:"label"`
	Options        *Options `json:"options,omitempty"`
	Data           []byte   `json:"data,omitzero"`
	Text           bool     `json:"text,omitempty"`
	Addr           string   `json:"addr,omitempty"`
	SDP            string   `json:"sdp,omitempty"`
	MaxMessageSize int64    `json:"maxMessageSize,omitempty"`
	Reason         string   `json:"reason,omitempty"`
}

// Options has the members of a browser's RTCDataChannelInit, with the priority as a
// weight. In an event, a nil Ordered means that the stack does not tell the type.
type Options struct {
	Protocol          string  `json:"protocol"`
	Ordered           *bool   `json:"ordered,omitempty"`
	MaxPacketLifeTime *uint32 `json:"maxPacketLifeTime,omitempty"`
	MaxRetransmits    *uint32 `json:"maxRetransmits,omitempty"`
	Negotiated        bool    `json:"negotiated,omitempty"`
	ID                *uint64 `json:"id,omitempty"`
	Priority          uint16  `json:"priority,omitempty"`
}

// Unordered reports whether messages may overtake each other.
func (o Options) Unordered() bool { return o.Ordered != nil && !*o.Ordered }

// Reliable reports whether every message must arrive.
func (o Options) Reliable() bool { return o.MaxPacketLifeTime == nil && o.MaxRetransmits == nil }

// Kind names the channel's type, as in "unordered, lifetime 100 ms".
func (o Options) Kind() string {
	kind := "ordered"
	if o.Unordered() {
		kind = "unordered"
	}
	if o.MaxPacketLifeTime != nil {
		kind += fmt.Sprintf(", lifetime %d ms", *o.MaxPacketLifeTime)
	}
	if o.MaxRetransmits != nil {
		kind += fmt.Sprintf(", %d retransmissions", *o.MaxRetransmits)
	}
	if o.Reliable() {
		kind += ", reliable"
	}
	return kind
}

// Parse parses one line. Members that it does not know are ignored.
func Parse(text []byte) (Line, error) {
	var l Line
	if err := json.Unmarshal(bytes.TrimPrefix(text, []byte("\ufeff")), &l); err != nil {
		return l, err
	}
	if l.Type == "" {
		return l, errors.New(`no "type"`)
	}
	return l, nil
}

// String describes the line briefly, for a log.
func (l Line) String() string {
	switch l.Type {
	case Open, Channel:
		options, _ := json.Marshal(l.Options)
		return fmt.Sprintf("%s %.40q %.200s", l.Type, l.Label, options)
	case Send, Message:
		kind := "binary"
		if l.Text {
			kind = "text"
		}
		return fmt.Sprintf("%s %.40q %s, %d B %.4x", l.Type, l.Label, kind, len(l.Data), l.Data)
	case Close, Closed:
		return fmt.Sprintf("%s %.40q", l.Type, l.Label)
	case Description:
		return fmt.Sprintf("%s\n    %.2000s", l.Type, strings.NewReplacer("\r", "", "\n", "\n    ").Replace(strings.TrimSpace(l.SDP)))
	case Listening:
		return fmt.Sprintf("%s %.80q", l.Type, l.Addr)
	case Connected:
		return fmt.Sprintf("%s, messages up to %d B", l.Type, l.MaxMessageSize)
	case Error:
		return fmt.Sprintf("%s %.300q", l.Type, l.Reason)
	default:
		return fmt.Sprintf("%.40s", l.Type)
	}
}
