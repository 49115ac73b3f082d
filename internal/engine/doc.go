// Package engine is the half of a connection that both transports share. It
// implements [channel.Conn] and [channel.DataChannel]: the send and receive
// queues, their limits and back-pressure, weighted fair scheduling, expiry in
// the queue, the life of a channel, and statistics.
//
// A transport pulls outgoing bytes with [Conn.Next], pushes incoming ones
// through [Channel.Deliver] or an [Incoming], and reports what the peer does to
// a channel. The engine calls back through [Transport] and [Link].
//
// One mutex, [Conn.Mu], guards the engine and the transport's own state. The
// methods of the two public interfaces take it themselves. A transport must hold
// it for every other method, and is called with it held unless a comment says
// otherwise. Callbacks can run inside any call that a transport makes, so they
// should note what is to be done and return.
package engine
