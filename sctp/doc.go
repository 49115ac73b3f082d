// Package sctp carries data channels the way browsers do (RFC 8831): over SCTP,
// inside a DTLS connection. Most programs reach it through package datachannel;
// [NewConn] is for one that makes the DTLS connection itself.
//
// The protocol is in internal packages that do no I/O, start no goroutine and
// read no clock: packet is the codec, tx and rx are the two halves of the data
// transfer, congestion holds the controllers, and assoc joins them into an
// association. This package is the driver that owns an association, and the
// mapping of channels to its streams (RFC 8831 §6, RFC 8832).
package sctp
