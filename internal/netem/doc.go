// Package netem emulates a network path for tests and benchmarks.
//
// A [Path] joins client endpoints to server endpoints through one bottleneck in
// each direction, described by a [Link]. Its randomness comes from a seed. It
// works in real time and under testing/synctest, where it must be made inside the
// bubble.
//
// A Path has no goroutine. A write works out when its packet will arrive and
// files it with the receiving endpoint; a read waits for that moment. A late
// timer therefore delays packets but never lowers the rate.
//
// A [Relay] puts a Path between two real UDP sockets, for peers in other
// processes.
package netem
