// Package bench measures data channels.
//
// A [Plan] is a list of rows. A [Row] is one [Measure] on one [Path], for several
// subjects. A [Subject] is anything that carries messages: one of our transports, a
// bare QUIC stream or DTLS connection as a ceiling, or another implementation.
// [Run] gives every run of a subject fresh sockets and a fresh connection, lets the
// subjects take turns, and returns a [Report]. Package report prints that.
//
// Everything is counted at the receiver, which compares each byte with what was
// sent. Runs last a given time, so a slow machine gives lower figures, not a longer
// wait. On an emulated path the measures also work under testing/synctest.
package bench
