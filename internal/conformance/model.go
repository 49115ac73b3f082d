package conformance

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/datachannel/datachannel/channel"
)

// model is the record of one direction of one channel. The sender fills in sent and
// the receiver the rest; verdict compares them once both have finished.
type model struct {
	cfg  channel.Config
	sent []attempt

	received []delivery
	sawEOF   bool
}

// attempt is a message that the sender tried to send.
type attempt struct {
	channel.Message      // of the kind that it must arrive as
	accepted        bool // Send, or the writer's Close, returned nil
}

// delivery is a message that the receiver got.
type delivery struct {
	channel.Message
	partial bool // it was abandoned, or the receiver skipped the rest
}

func (a attempt) explains(d delivery) bool {
	if d.partial {
		return a.Kind == d.Kind && bytes.HasPrefix(a.Data, d.Data)
	}
	return a.Kind == d.Kind && a.accepted && bytes.Equal(a.Data, d.Data)
}

// verdict returns the first promise that was broken, or nil.
//
// Every delivery must be explained by an attempt of its own, and on an ordered
// channel by a later one than the delivery before. Only very short messages are
// alike, and for those the earliest candidate is as good as any.
func (m *model) verdict() error {
	delivered := make([]bool, len(m.sent))
	next := 0
	for n, d := range m.received {
		i := next
		for i < len(m.sent) && (delivered[i] || !m.sent[i].explains(d)) {
			i++
		}
		if i == len(m.sent) {
			return fmt.Errorf("delivery %d (%v, %d bytes, %.12q) %s", n, d.Kind, len(d.Data), d.Data, m.diagnose(d, delivered))
		}
		delivered[i] = true
		if !m.cfg.Unordered {
			next = i + 1
		}
	}
	if !m.cfg.Reliability.Reliable() {
		return nil
	}
	// A failure may cut a channel short, but leaves no gap in an ordered one.
	for i, a := range m.sent {
		switch {
		case delivered[i] || !a.accepted:
		case i < next:
			return fmt.Errorf("message %d of %d bytes is missing", i, len(a.Data))
		case m.sawEOF:
			return fmt.Errorf("EOF came without message %d of %d bytes", i, len(a.Data))
		}
	}
	return nil
}

func (m *model) diagnose(d delivery, delivered []bool) string {
	same := slices.IndexFunc(m.sent, func(a attempt) bool { return bytes.Equal(a.Data, d.Data) })
	switch i := slices.IndexFunc(m.sent, func(a attempt) bool { return a.explains(d) }); {
	case i >= 0 && delivered[i]:
		return "is a duplicate"
	case i >= 0:
		return "is out of order"
	case same >= 0 && m.sent[same].Kind != d.Kind:
		return "is of the wrong kind"
	case same >= 0:
		return "was reported as not sent"
	case slices.ContainsFunc(m.sent, func(a attempt) bool { return bytes.HasPrefix(a.Data, d.Data) }):
		return "is truncated"
	default:
		return "was never sent"
	}
}
