package congestion

import "time"

// Stamp is the state of the connection when a packet left.
type Stamp struct {
	At                       time.Duration
	firstSentAt, deliveredAt time.Duration
	delivered, lost          int64
	inFlight                 int
	appLimited               bool
}

// Delivery measures the rate at which the path delivers, as BBR's specification
// describes (draft-ietf-ccwg-bbr, "Delivery Rate Samples").
type Delivery struct {
	delivered, lost          int64
	firstSentAt, deliveredAt time.Duration
	limitedUntil             int64 // samples are app-limited up to this count of delivered
}

// Stamp is called as a packet of that size leaves, with inFlight before it.
func (d *Delivery) Stamp(now time.Duration, inFlight, size int) Stamp {
	if inFlight == 0 {
		d.firstSentAt, d.deliveredAt = now, now
	}
	return Stamp{now, d.firstSentAt, d.deliveredAt, d.delivered, d.lost, inFlight + size, d.Limited()}
}

// Limit says that the window has room which nothing fills, so that the samples
// of the next round trip may understate the path.
func (d *Delivery) Limit(inFlight int) { d.limitedUntil = max(d.delivered+int64(inFlight), 1) }

// Limited reports whether Limit still applies.
func (d *Delivery) Limited() bool { return d.limitedUntil != 0 }

// Lost counts lost bytes.
func (d *Delivery) Lost(n int) { d.lost += int64(n) }

// Acked counts an acknowledgement. If that has its Newest, it gets its Rate.
func (d *Delivery) Acked(a *Ack, minRTT time.Duration, stamped bool) {
	if a.Bytes == 0 {
		return
	}
	d.delivered += int64(a.Bytes)
	d.deliveredAt = a.Now
	if d.delivered > d.limitedUntil {
		d.limitedUntil = 0
	}
	if !stamped {
		return
	}
	p := &a.Newest
	d.firstSentAt = max(d.firstSentAt, p.At)
	// The longer interval is proof against acknowledgements that come in bursts.
	if interval := max(p.At-p.firstSentAt, a.Now-p.deliveredAt); interval >= minRTT {
		a.Rate = float64(d.delivered-p.delivered) / interval.Seconds()
	}
}

// rounds counts round trips: one ends when a packet sent in it is acknowledged.
type rounds struct{ end int64 }

func (r *rounds) start(d *Delivery) { r.end = d.delivered }

// next reports whether a begins a new round.
func (r *rounds) next(a *Ack, d *Delivery) bool {
	if a.Newest.delivered < r.end {
		return false
	}
	r.start(d)
	return true
}
