// Package udp lets QUIC, DTLS and STUN share a socket (RFC 9443), and moves their
// packets in batches where the system can.
//
// A [Socket] wraps any net.PacketConn. It starts no goroutine: quic-go's reader
// drives it through [Socket.ForQUIC], which diverts the other protocols, and an
// ICE agent's through [Socket.Read]. A [Link] is the flow to and from one peer:
// a queue of diverted packets, and a [Path] that may change. Buffers come from
// pools and go back when a socket falls idle.
package udp
