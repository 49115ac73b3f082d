package congestion

import "time"

// quantum is how much sending time is gathered into one burst. Timers are no
// finer than this, and a burst is one system call.
const quantum = time.Millisecond

// Pacer spreads packets over the round trip. It is a token bucket that starts
// full.
type Pacer struct {
	debt float64 // how far the bucket is from full, in bytes
	at   time.Duration
}

// Ready returns now if a packet may leave, or else when the next burst may.
func (p *Pacer) Ready(now time.Duration, rate float64, leastBurst int) time.Duration {
	p.debt = max(0, p.debt-rate*(now-p.at).Seconds())
	p.at = now
	// Room for two bursts makes up for a timer that fires late.
	burst := rate * quantum.Seconds()
	over := p.debt - max(2*burst, float64(leastBurst))
	if over < 0 {
		return now
	}
	return now + quantum + time.Duration(over/rate*float64(time.Second))
}

// Sent counts a packet.
func (p *Pacer) Sent(size int) { p.debt += float64(size) }
