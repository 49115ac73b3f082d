// Package sdp reads and writes the session descriptions of a data channel
// connection (RFC 8866, RFC 8841, RFC 8839, RFC 8842, RFC 8843).
//
// Reading forgives whatever editors and shells do to text, and the order of lines,
// but not a field that is missing or contradicts another. Nothing that it returns
// can break a line when it is written back.
package sdp
