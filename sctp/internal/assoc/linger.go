package assoc

import "time"

// lingerTime is how long a peer that has answered our resets may take over its own
// without sending data. Some stacks reset a stream only once their application has
// read it to the end, which it may never do.
const lingerTime = 5 * time.Second

// linger is the wait for the peer's stream resets before a shutdown, which does not
// depend on them (RFC 9260 §9.2).
type linger struct {
	quietAt time.Duration // when the peer has had its time, or never
	askAt   time.Duration // when it is next sent a heartbeat, from then on
}

// Linger says that the handler is closing every stream, and will call Shutdown once
// the peer has too. If the peer has all our data and does nothing more, the shutdown
// starts without that call.
func (a *Association) Linger(now time.Duration) {
	if a.quietAt == never && a.state == established {
		a.linger = linger{now + lingerTime, now + lingerTime}
	}
}

// prolongLinger starts the wait anew, if there is one.
func (a *Association) prolongLinger(now time.Duration) {
	if a.quietAt != never {
		a.linger = linger{now + lingerTime, now + lingerTime}
	}
}

func (a *Association) tickLinger(now time.Duration) {
	switch {
	case now < a.quietAt:
	case a.state != established:
		a.linger = linger{never, never}
	case a.requested != nil || a.unacked.Len() > 0 || !a.tx.Drained():
		a.prolongLinger(now)
	case a.heardAt >= a.quietAt:
		a.linger = linger{never, never}
		a.Shutdown()
	case now >= a.askAt: // an outage is quiet too
		a.askAt = now + a.tx.RTT.Timeout(1)
		a.heartbeat(now)
	}
}
