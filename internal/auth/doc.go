// Package auth decides whether a peer's certificate is acceptable. QUIC and DTLS
// both leave that to a [Policy], so they cannot differ.
package auth
