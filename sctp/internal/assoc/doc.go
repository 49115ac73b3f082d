// Package assoc is one SCTP association (RFC 9260) as WebRTC uses it: a single
// path, inside DTLS.
//
// It does no I/O, starts no goroutine and reads no clock. Packets go into
// [Association.Receive] and come out of [Association.Poll], messages pass through
// a [Handler], and [Association.Deadline] says when Poll is next due. A moment is
// a [time.Duration] since the association was made.
//
// Packages tx and rx do the data transfer. Here are the handshake, the dispatch
// of chunks, stream resets, heartbeats, path MTU discovery and the endings.
package assoc
