// Package congestion decides how much may be in flight and how fast it leaves:
// the round-trip and delivery-rate estimators, the pacer, and two controllers,
// CUBIC and BBR.
//
// Like the rest of the core it reads no clock. A moment is a [time.Duration]
// since some earlier start.
package congestion
