package engine

import "github.com/datachannel/datachannel/channel"

// Abort closes conn as a failure, and tells the peer why. It takes the lock.
func Abort(conn channel.Conn, reason string) {
	if c, ok := conn.Context().Value(connKey{}).(*Conn); ok {
		c.Mu.Lock()
		c.Fail(&channel.ConnError{Ending: channel.EndFailure, Reason: reason})
		c.Mu.Unlock()
	}
	_ = conn.Close() // it never fails
}
