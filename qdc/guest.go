package qdc

import (
	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/channel"
)

// Guest runs data channels on a connection whose application accepts the streams
// and datagrams itself. The application must guarantee that:
//
//   - Every incoming unidirectional stream goes to either HandleStream or
//     SkipStream, in any order, as soon as its ID is known. A Close follows its
//     channel's data only by stream order, so it waits for every earlier stream.
//   - Nothing has been read from a stream given to HandleStream. quicvarint.Peek
//     shows the ID without reading it.
//   - A stream whose ID cannot be peeked, because it was reset, goes to
//     HandleStream: it may be a message that was given up.
//   - Waiting for one stream's ID does not hold up the others.
type Guest struct{ conn *conn }

// NewGuest runs data channels on qc, whose handshake must be complete. The
// application keeps owning qc. Our channel IDs avoid its flows.
func NewGuest(qc *quic.Conn, role channel.Role, flows Flows, cfg *Config) (*Guest, error) {
	if flows == nil {
		return nil, errNoFlows
	}
	c, err := newConn(qc, role, flows, cfg)
	if err != nil {
		return nil, err
	}
	c.start(c.engine.Context())
	return &Guest{c}, nil
}

// Conn returns the data channels. Their Shutdown, Close or failure leaves the QUIC
// connection open.
func (g *Guest) Conn() channel.Conn { return g.conn.engine.Public() }

// HandleStream takes over a stream that is not media. It does not block.
func (g *Guest) HandleStream(str *quic.ReceiveStream) { g.conn.takeStream(str) }

// SkipStream says that the application keeps a unidirectional stream.
func (g *Guest) SkipStream(id quic.StreamID) {
	c := g.conn
	c.engine.Mu.Lock()
	defer c.engine.Mu.Unlock()
	if in := c.frontier.track(c, count(id)); in != nil {
		in.done()
	}
}

// HandleDatagram takes ownership of a whole datagram that is not media. It does
// not block. Only qdc-04-ext has such datagrams.
func (g *Guest) HandleDatagram(b []byte) { g.conn.takeDatagram(b) }
