// Package wire turns the messages of QUIC Data Channels (QDC) and of the Data
// Channel Establishment Protocol (DCEP, RFC 8832) into bytes and back. It holds
// no state, and checks only what one message can show.
//
// A QDC message is a [Header] and what follows it on the stream: an [Open] body,
// a payload, or nothing. The [Dialect] decides which types there are and how they
// are numbered. The engines use this package, and so can a test peer or a
// dissector.
package wire
