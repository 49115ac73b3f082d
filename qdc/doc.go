// Package qdc runs data channels on a QUIC connection, as
// draft-engelbart-quic-data-channels describes: a unidirectional stream for every
// message.
//
// Most programs use package datachannel, which makes the connection too. This one
// is for those that have a [quic.Conn] of their own, made with [QUICConfig]:
//
//   - [NewConn] gives the whole connection to the data channels.
//   - [NewMux] shares it with RTP over QUIC (RoQ), and sorts the incoming streams
//     and datagrams.
//   - [NewGuest] shares it with an application that keeps its own accept loop.
//
// # How it works
//
// The queues, limits and scheduler are those that SCTP uses too. Around them:
//
//   - One goroutine sends (sender.go, write.go). It keeps only about two
//     milliseconds of data inside quic-go, so that priorities and lifetimes act on
//     the rest.
//   - One goroutine reads every stream that has arrived in full (inbox.go,
//     inbound.go). Only a stream that has to be waited for gets its own.
//   - The frontier (frontier.go) knows up to which stream every header has been
//     seen. That orders a Close after its channel's data (closing.go) and shows
//     which gaps will never fill (order.go).
package qdc
