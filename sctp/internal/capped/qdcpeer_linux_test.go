package capped

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/wire"
)

// qdcPeer writes raw bytes on QUIC streams.
type qdcPeer struct {
	*peer
	conn *quic.Conn
}

func (p *peer) quicTransport(socket *net.UDPConn) *quic.Transport {
	transport := &quic.Transport{Conn: socket}
	p.Cleanup(func() { _ = transport.Close() })
	return transport
}

// dialQUIC calls onCertificate in the middle of the handshake.
func (p *peer) dialQUIC(transport *quic.Transport, onCertificate func() error) (*quic.Conn, error) {
	return transport.Dial(p.ctx, p.serverAddr, &tls.Config{
		NextProtos: []string{alpn.Draft}, CurvePreferences: []tls.CurveID{tls.X25519}, InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if datachannel.Fingerprint(tls.Certificate{Certificate: [][]byte{state.PeerCertificates[0].Raw}}) != p.server.Fingerprint {
				return errors.New("not our server")
			}
			return onCertificate()
		},
	}, &quic.Config{
		HandshakeIdleTimeout: patience, MaxIdleTimeout: patience, EnableStreamResetPartialDelivery: true,
		// Whatever the script does not read soon blocks the server.
		MaxIncomingUniStreams: 1024, InitialConnectionReceiveWindow: 16 * kib, MaxConnectionReceiveWindow: 16 * kib,
	})
}

func (p *peer) scriptQDC() qdcPeer {
	p.Helper()
	conn, err := p.dialQUIC(p.quicTransport(p.socket), func() error { return nil })
	p.check(err)
	hangUp := func() { _ = conn.CloseWithError(0, "") }
	p.onLeaving(hangUp)
	context.AfterFunc(p.ctx, hangUp) // a Write takes no context
	return qdcPeer{p, conn}
}

// begin writes b on a new stream, and leaves that open.
func (q qdcPeer) begin(b []byte) (*quic.SendStream, error) {
	str, err := q.conn.OpenUniStreamSync(q.ctx)
	if err == nil {
		_, err = str.Write(b)
	}
	return str, err
}

// send writes b as a whole stream.
func (q qdcPeer) send(b []byte) error {
	str, err := q.begin(b)
	if err != nil {
		return err
	}
	return str.Close()
}

func qdcOpen(id int, o wire.Open) []byte {
	return wire.Draft.AppendOpen(wire.Draft.AppendHeader(nil, wire.Header{Channel: uint64(id), Type: wire.TypeOpen}), o)
}

func qdcData(id, sequence int, payload string) []byte {
	h := wire.Header{Channel: uint64(id), Type: wire.TypeData, HasSequence: true, Sequence: uint64(sequence)}
	return append(wire.Draft.AppendHeader(nil, h), payload...)
}

func (q qdcPeer) openChannels(first, count int, o wire.Open) {
	q.Helper()
	for id := first; id < first+count; id++ {
		if err := q.send(qdcOpen(id, o)); err != nil {
			q.Fatalf("channel %d: %v", id, err)
		}
	}
}

func (q qdcPeer) expectRefused(first, count int) {
	q.Helper()
	for closed := map[uint64]bool{}; len(closed) < count; {
		str, err := q.conn.AcceptUniStream(q.ctx)
		var b []byte
		if err == nil {
			b, err = io.ReadAll(str)
		}
		h, _, parseErr := wire.Draft.ParseHeader(b)
		if err != nil || parseErr != nil || h.Type != wire.TypeClose || int(h.Channel) < first || int(h.Channel) >= first+count {
			q.Fatalf("read %x, %v; want the Close of one of %d channels from %d", b, err, count, first)
		}
		closed[h.Channel] = true
	}
}
