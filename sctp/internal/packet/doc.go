// Package packet turns SCTP packets (RFC 9260 §3) into bytes and back, with the
// chunks of the extensions that WebRTC uses. It holds no state. Parsed values
// point into the packet, and only the handshake's allocate.
package packet
