// Package channel defines what a data channel is, whichever transport carries
// it: the interfaces, options, limits, errors and statistics.
//
// A [Conn] comes from package datachannel, or from package qdc or sctp when the
// application makes the underlying connection itself. It carries any number of
// [DataChannel] values, each a two-way flow of messages with its own order,
// reliability and priority.
//
// Every method is safe for concurrent use. Every blocking call takes a context,
// whose expiry fails that call alone. A message arrives whole and once or, on a
// partially reliable channel, not at all.
//
// The interfaces will not gain methods, so an application may wrap or fake them.
// The structs may gain fields, so write their literals with field names.
package channel
