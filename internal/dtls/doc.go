// Package dtls runs DTLS 1.2 on a udp.Link, as WebRTC wants it (RFC 8827 §6.5),
// and gives SCTP the connection to batch its packets on.
//
// It is the only package that knows pion/dtls, which does the handshake and
// protects the records. Here we only look at their plain headers: to tell a new
// client from an old one, and to keep from pion what a stranger could abuse.
package dtls
