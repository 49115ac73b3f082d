package engine

import "github.com/datachannel/datachannel/internal/list"

// An account says how a message's bytes count against the receive buffer.
type account uint8

const (
	firm        account = iota // in full
	streamed                   // in full; a reader is working through the message
	awaited                    // not at all, since a reader cannot go on without it
	droppable                  // not at all, since the message gives way to others
	lingering                  // beyond an allowance; the application closed the channel
	unaccounted                // the channel is gone: the garbage collector decides
)

// readAhead is how far a message may run ahead of the reader that streams it. It
// keeps an endless message's memory small without limiting its speed.
const readAhead = 4 << 20

// receiveState is the connection's part of the receive side.
type receiveState struct {
	held      [unaccounted + 1]int
	readers   int                  // calls that are waiting for data
	waiting   list.List[*Incoming] // refused by Admit for lack of room, oldest first
	droppable list.List[*Incoming] // oldest first
}

// Source is where a transport keeps the bytes that Admit refused.
type Source interface {
	// Resume says that Admit will now succeed, or that the message is unwanted.
	Resume()
}

// free returns the room that is left for messages which nobody waits for.
func (c *Conn) free() int {
	// A closed channel can still be read, but must finish closing even if it never
	// is. The allowance covers a full buffer and all that the peer had queued.
	allowance := 2*c.Limits.ReceiveBuffer + c.Limits.MaxMessageSize
	return c.Limits.ReceiveBuffer - c.held[firm] - c.held[streamed] - max(0, c.held[lingering]-allowance)
}

// Room returns how many more bytes a transport should invite if it cannot choose
// among messages. It is negative when more than that has come. Each message
// takes some bookkeeping beyond its bytes.
func (c *Conn) Room() int {
	room := c.free()
	ahead := c.held[streamed]
	if c.readers > 0 {
		// What the reader waits for may be behind others in the peer's queue.
		room, ahead = room+min(c.Limits.MaxMessageSize, c.Limits.ReceiveBuffer), 0
	}
	if c.held[streamed] > 0 {
		// What is invited takes memory at the sender and on the way, too.
		return min(room, readAhead*3/2-ahead)
	}
	return room
}

// Admit is for a transport that can leave a message's bytes where they are. It
// reserves room for a Write of up to n bytes, or returns false and calls the
// message's [Source] later.
func (in *Incoming) Admit(n int) bool {
	c := in.ch.conn
	switch {
	case in.reserved > 0 || in.Unwanted():
		return true
	case in.aheadOfReader():
		// Its reader resumes it.
	case in.needed() || c.waiting.Len() == 0 && c.free() > 0:
		in.reserved = n
		in.reaccount()
		return true
	default:
		c.waiting.PushBack(&in.connLink, in)
	}
	in.wanted = max(n, 1)
	if in.ch.readers > 0 {
		in.ch.await()
	}
	return false
}

// Withholding reports whether Admit has left a message waiting for room.
func (c *Conn) Withholding() bool { return c.waiting.Len() > 0 }

// aheadOfReader reports whether one message holds as much as it may. Without a
// reader that is most of the buffer, which leaves the other channels some. A closed
// channel has its allowance instead, since the close waits for the message's end.
func (in *Incoming) aheadOfReader() bool {
	limit := in.ch.conn.Limits.ReceiveBuffer
	if in.taken {
		return in.len() >= min(readAhead, limit)
	}
	return !in.ch.closed && in.oversize() && in.len() >= limit-limit/4
}

// needed reports whether a reader cannot go on without more of the message.
func (in *Incoming) needed() bool {
	return in.awaited && !in.oversize() || (in.taken || in.awaited) && in.len() == 0
}

func (in *Incoming) resume() {
	if in.wanted == 0 || in.source == nil {
		return
	}
	in.connLink.Remove()
	in.reserved, in.wanted = in.wanted, 0
	in.reaccount()
	in.source.Resume()
}

// await marks the message that the channel's waiting readers need next.
func (ch *Channel) await() {
	in := ch.ready.Front()
	if in == nil {
		// Any unordered message will do, but only one may be exempt at a time.
		in = ch.unordered.Front()
	}
	if in == nil {
		return
	}
	if !in.awaited {
		in.awaited = true
		in.reaccount()
	}
	if in.needed() {
		in.resume()
	}
}

func (in *Incoming) classify() account {
	ch := in.ch
	switch {
	case in.gone || ch.closed && !ch.connLink.Linked():
		return unaccounted
	case in.taken && !in.complete:
		return streamed
	case in.awaited && !in.oversize() && !in.taken:
		return awaited
	case in.complete && in.link.Linked() && !ch.cfg.Reliability.Reliable():
		return droppable
	case ch.closed:
		return lingering
	default:
		return firm
	}
}

func (in *Incoming) reaccount() {
	c := in.ch.conn
	was := in.account
	c.held[was] -= in.charged
	in.account, in.charged = in.classify(), 0
	if in.account != unaccounted {
		in.charged = in.len() + in.reserved + messageOverhead
	}
	c.held[in.account] += in.charged
	switch {
	case in.account == was:
	case in.account == droppable:
		c.droppable.PushBack(&in.connLink, in)
	case was == droppable:
		in.connLink.Remove()
	}
}

// reaccount follows a change in the channel's state.
func (ch *Channel) reaccount() {
	for _, line := range [...]*list.List[*Incoming]{&ch.ready, &ch.unordered} {
		for in := range line.All {
			in.reaccount()
			in.pull()
		}
	}
	ch.conn.roomFreed()
}

// dropOldest makes unread partially reliable messages give way. The newest is
// spared, so that such a channel still works beside a full buffer.
func (c *Conn) dropOldest() {
	for c.droppable.Len() > 1 && c.held[droppable] > c.free() {
		in := c.droppable.Front()
		in.ch.stats.MessagesDropped++
		in.drop()
	}
}

func (c *Conn) roomFreed() {
	if c.err != nil {
		return
	}
	for c.waiting.Len() > 0 && c.free() > 0 {
		in := c.waiting.Front()
		in.connLink.Remove()
		in.resume()
	}
	c.transport.RoomFreed()
}
