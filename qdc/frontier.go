package qdc

import (
	"time"

	"github.com/datachannel/datachannel/internal/list"
	"github.com/datachannel/datachannel/wire"
)

// frontier knows up to which stream every one has shown its header or been reset.
// A sender opens its streams in order, so behind the frontier nothing unknown is
// still to come. Only what depends on that waits for it.
type frontier struct {
	seen       uint64              // the highest stream that is known to exist
	silent     list.List[*inbound] // no header yet; lowest first
	unfinished list.List[*inbound] // not yet in the engine's queues; lowest first
	expected   map[uint64]*inbound // implied by a later one, and not yet handed to us
	waiters    list.Heap[waiter]
	releasing  bool

	// lastAbort is the highest stream that was reset before it showed its header,
	// other than for expiry.
	lastAbort uint64

	watching bool // see watchSilence
}

// A waiter is told when the frontier has passed the stream that it waits for.
type waiter interface{ passed() }

// maxWaiters is far more than the Closes of every channel. Past it the peer is
// keeping one stream silent to make us remember the others.
const maxWaiters = 1 << 18

// track returns the state for a new stream, or nil if it is not new.
func (fr *frontier) track(c *conn, stream uint64) *inbound {
	if c.failed() {
		return c.newInbound(stream)
	}
	if stream <= fr.seen {
		in := fr.expected[stream]
		delete(fr.expected, stream)
		return in
	}
	for {
		fr.seen++
		in := c.newInbound(fr.seen)
		fr.silent.PushBack(&in.silentLink, in)
		fr.unfinished.PushBack(&in.unfinishedLink, in)
		if fr.seen == stream {
			return in
		}
		if fr.expected == nil {
			fr.expected = map[uint64]*inbound{}
		}
		fr.expected[fr.seen] = in
	}
}

func (fr *frontier) upTo(streams *list.List[*inbound]) uint64 {
	if in := streams.Front(); in != nil {
		return in.stream - 1
	}
	return fr.seen
}

// behind reports whether a stream up to that one has yet to show its header.
func (fr *frontier) behind(stream uint64) bool { return fr.upTo(&fr.silent) < stream }

// held returns up to which stream every message is in the engine's queues.
func (fr *frontier) held() uint64 { return fr.upTo(&fr.unfinished) }

func (fr *frontier) wait(stream uint64, w waiter) { fr.waiters.Push(stream, w) }

// release tells the waiters that the frontier has passed, in stream order.
func (fr *frontier) release(c *conn) {
	if fr.releasing {
		return
	}
	fr.releasing = true
	for fr.waiters.Len() > 0 && !c.failed() {
		if stream, _ := fr.waiters.Min(); fr.behind(stream) {
			break
		}
		fr.waiters.Pop().passed()
	}
	fr.releasing = false
	switch {
	case fr.waiters.Len() > maxWaiters:
		c.overload("too many messages wait for a stream that stays silent")
	case fr.waiters.Len() > 0 && c.shared() && !fr.watching && !c.failed():
		fr.watching = true
		fr.watchSilence(c, fr.seen, silentLooks)
	}
}

// On a shared connection a silent stream may be the media's, opened ahead of its
// first packet. QUIC sends lost data first, so a stream that stays silent through
// dozens of working round trips has had nothing written to it, and is no longer
// waited for.
const (
	silentLooks      = 4
	silentRoundTrips = 8
	minSilentLook    = 500 * time.Millisecond
)

func (fr *frontier) watchSilence(c *conn, upTo uint64, looks int) {
	before := c.qc.ConnectionStats()
	c.after(max(minSilentLook, silentRoundTrips*before.SmoothedRTT), func() {
		switch {
		case c.engine.Withholding():
			looks = silentLooks // our flow control may be what keeps it silent
		case c.qc.ConnectionStats().PacketsReceived != before.PacketsReceived:
			looks--
		}
		if looks > 0 && fr.behind(upTo) {
			if c.dialect != wire.Quicdc {
				// The peer ignores this, but its acknowledgement shows that the path works.
				c.queueControl(nil, wire.Header{Channel: connectionID, Type: wire.TypeClose})
			}
			fr.watchSilence(c, upTo, looks)
			return
		}
		for in := range fr.silent.All {
			if in.stream <= upTo {
				in.silentLink.Remove()
			}
		}
		fr.watching = false
	})
}
