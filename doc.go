// Package datachannel connects peers by WebRTC-style data channels, carried by
// QUIC (QDC) or by SCTP over DTLS, whichever both ends have.
//
// There are three ways to get a [channel.Conn]:
//
//   - [Dial] a [Listener], which serves both transports on one UDP port.
//   - Exchange an offer and an answer through a [Peer], to reach a browser or a
//     program behind a NAT.
//   - Post an offer to a Listener's [OfferHandler], from a web page or with
//     [DialURL].
//
// The peer is always authenticated, by CA or by fingerprint; see [Config].
// Package [channel] says what can be done with the connection.
package datachannel
