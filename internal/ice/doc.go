// Package ice finds and keeps a path to a peer (RFC 8445), and presents it as a
// udp.Link.
//
// A [Session] is full ICE. pion/ice gathers candidates, checks pairs and keeps
// consent, but on sockets of ours: it sees only their STUN, while data takes the
// batched path. Each restart is a new [Agent], and the old one carries the data
// until the new one has a path.
//
// [Lite] is ICE-lite for any number of peers on one shared socket. It only answers
// checks, and so sends nothing to an address that it has not heard from.
package ice
