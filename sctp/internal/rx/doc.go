// Package rx is the receiving half of an association: it tracks TSNs, makes
// SACKs, keeps the receive window, and turns chunks into messages.
//
// A chunk goes to the [Sink] as soon as everything before it in its message, and
// in its stream if it is ordered, has gone. Only a chunk that follows a gap is
// held. It leaves when its predecessor comes or, at the latest, when the
// cumulative TSN passes it. So nothing is held below the cumulative TSN, no
// mistake of the sender's can wedge a stream, and nothing acknowledged is ever
// taken back.
package rx
