package qdc

import (
	"context"
	"errors"
	"sync"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/channel"
)

// Flows says which IDs are RoQ flows on a shared connection; every other is a
// channel ID (draft-engelbart-multiplex-roq-qdc). Both ends must agree. It is
// called from several goroutines and must not block.
type Flows func(id uint64) bool

// FlowBit is the [Flows] for ends that have not signalled their flows: an ID with
// bit 0x02 set is RoQ's.
func FlowBit(id uint64) bool { return id&0x02 != 0 }

// FlowIDs returns the [Flows] for a list of signalled IDs.
func FlowIDs(ids ...uint64) Flows {
	set := make(map[uint64]bool, len(ids))
	for _, id := range ids {
		set[id] = true
	}
	return func(id uint64) bool { return set[id] }
}

var errNoFlows = errors.New("a shared connection needs Flows: FlowBit, or FlowIDs")

// maxMediaDatagrams is how many wait for ReceiveDatagram: several video frames.
const maxMediaDatagrams = 1024

// Mux shares a QUIC connection between data channels and RTP over QUIC. It takes
// every incoming unidirectional stream and datagram, and sorts them by their first
// varint. Its methods, apart from Conn, are those of a [quic.Conn] that a RoQ
// library needs, and see the media alone.
//
// Media is sent ahead of channel data, and both share one congestion controller.
type Mux struct {
	conn      *conn
	datagrams chan []byte

	mu      sync.Mutex
	streams []*quic.ReceiveStream // bounded by QUIC's limit on unread streams
	arrived chan struct{}
}

// NewMux shares qc, whose handshake must be complete. The application keeps
// owning qc, and the Mux works until qc is closed.
func NewMux(qc *quic.Conn, role channel.Role, flows Flows, cfg *Config) (*Mux, error) {
	if flows == nil {
		return nil, errNoFlows
	}
	c, err := newConn(qc, role, flows, cfg)
	if err != nil {
		return nil, err
	}
	c.mux = &Mux{conn: c, datagrams: make(chan []byte, maxMediaDatagrams), arrived: make(chan struct{}, 1)}
	c.start(qc.Context())
	go c.acceptStreams()
	if qc.ConnectionState().SupportsDatagrams.Local {
		go c.receiveDatagrams()
	}
	return c.mux, nil
}

// Conn returns the data channels. Their Shutdown, Close or failure leaves the QUIC
// connection open.
func (m *Mux) Conn() channel.Conn { return m.conn.engine.Public() }

func (m *Mux) addStream(str *quic.ReceiveStream) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.streams = append(m.streams, str)
	m.signal()
}

func (m *Mux) signal() {
	select {
	case m.arrived <- struct{}{}:
	default:
	}
}

func (m *Mux) takeStream() *quic.ReceiveStream {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.streams) == 0 {
		return nil
	}
	str := m.streams[0]
	m.streams[0] = nil
	if m.streams = m.streams[1:]; len(m.streams) > 0 {
		m.signal() // for another caller
	}
	return str
}

// AcceptUniStream returns the next media stream, with its flow ID unread. Streams
// that are left unread count against the limits that the channels share.
func (m *Mux) AcceptUniStream(ctx context.Context) (*quic.ReceiveStream, error) {
	for {
		if str := m.takeStream(); str != nil {
			return str, nil
		}
		select {
		case <-m.arrived:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-m.conn.qc.Context().Done():
			return nil, context.Cause(m.conn.qc.Context())
		}
	}
}

// addDatagram makes room by dropping the oldest, which is worth least to a player.
func (m *Mux) addDatagram(b []byte) {
	for {
		select {
		case m.datagrams <- b:
			return
		default:
		}
		select {
		case <-m.datagrams:
		default:
		}
	}
}

// ReceiveDatagram returns the next media datagram, which starts with its flow ID.
func (m *Mux) ReceiveDatagram(ctx context.Context) ([]byte, error) {
	select {
	case b := <-m.datagrams:
		return b, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-m.conn.qc.Context().Done():
		return nil, context.Cause(m.conn.qc.Context())
	}
}

// OpenUniStreamSync opens a media stream. Write its flow ID promptly: until then
// the peer cannot tell whose it is, and closing a channel may take seconds longer.
func (m *Mux) OpenUniStreamSync(ctx context.Context) (*quic.SendStream, error) {
	return m.conn.qc.OpenUniStreamSync(ctx)
}

// SendDatagram sends a media datagram, which must start with its flow ID.
func (m *Mux) SendDatagram(b []byte) error { return m.conn.qc.SendDatagram(b) }

// CloseWithError closes the QUIC connection, and with it the data channels, at
// once. To lose nothing, call Shutdown on Conn first.
func (m *Mux) CloseWithError(code quic.ApplicationErrorCode, reason string) error {
	return m.conn.qc.CloseWithError(code, reason)
}
