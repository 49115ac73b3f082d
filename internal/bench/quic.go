package bench

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"log/slog"
	"net"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/auth"
	"github.com/datachannel/datachannel/internal/udp"
	"github.com/datachannel/datachannel/qdc"
)

// The names of the ceilings.
const (
	QUICStreamName = "quic-stream"
	DTLSName       = "dtls"
)

// streamBuffer spares the ceiling a wake-up of quic-go for each message.
const streamBuffer = 256 << 10

var (
	quiet     = slog.New(slog.DiscardHandler)
	errOneWay = errors.New("a ceiling carries data one way only")
)

// QUICStream returns QDC's ceiling: one stream without framing, on the socket layer
// and with the settings that QDC has. It serves the measure Throughput only.
func QUICStream() Subject { return Subject{Name: QUICStreamName, Start: startQUIC} }

// newIdentity returns a certificate, and the policy that admits only it.
func newIdentity() ([]tls.Certificate, auth.Policy, error) {
	cert, err := datachannel.NewCertificate()
	if err != nil {
		return nil, auth.Policy{}, err
	}
	pin, err := auth.ParseFingerprint(datachannel.Fingerprint(cert))
	return []tls.Certificate{cert}, auth.Policy{Pins: []auth.Fingerprint{pin}}, err
}

type quicStack struct {
	network    *Network
	policy     auth.Policy
	listener   *quic.Listener
	transports []*quic.Transport
}

// streamConfig gives the one stream the window that QDC's many streams share.
func streamConfig() *quic.Config {
	c := qdc.QUICConfig(nil)
	c.InitialStreamReceiveWindow, c.MaxStreamReceiveWindow = c.InitialConnectionReceiveWindow, c.MaxConnectionReceiveWindow
	return c
}

func startQUIC(n *Network) (Stack, error) {
	certs, policy, err := newIdentity()
	if err != nil {
		return nil, err
	}
	socket, err := n.Server()
	if err != nil {
		return nil, err
	}
	s := &quicStack{network: n, policy: policy}
	s.listener, err = s.transport(socket).Listen(&tls.Config{Certificates: certs, NextProtos: []string{QUICStreamName}}, streamConfig())
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *quicStack) transport(socket net.PacketConn) *quic.Transport {
	t := &quic.Transport{Conn: udp.NewSocket(socket, quiet).ForQUIC(onlyQUIC{})}
	s.transports = append(s.transports, t)
	return t
}

type onlyQUIC struct{}

func (onlyQUIC) HandlePacket(*udp.Packet) {}
func (onlyQUIC) HandleError(error)        {}

func (s *quicStack) Connect(ctx context.Context) (Pair, error) {
	socket, err := s.network.clientOf(s.listener.Addr())
	if err != nil {
		return nil, err
	}
	near, err := s.transport(socket).Dial(ctx, s.listener.Addr(), &tls.Config{
		NextProtos:            []string{QUICStreamName},
		InsecureSkipVerify:    true, // the fingerprint decides
		VerifyPeerCertificate: func(chain [][]byte, _ [][]*x509.Certificate) error { return s.policy.Verify(chain) },
	}, streamConfig())
	if err != nil {
		return nil, err
	}
	far, err := s.listener.Accept(ctx)
	if err != nil {
		return nil, err
	}
	return quicPair{near, far}, nil
}

func (s *quicStack) Close() {
	for _, t := range s.transports {
		_ = t.Close()
	}
}

type quicPair struct{ near, far *quic.Conn }

func (p quicPair) Open(ctx context.Context, _ channel.Config) (End, error) {
	stream, err := p.near.OpenUniStreamSync(ctx)
	if err != nil {
		return nil, err
	}
	// The peer learns of a stream by its first byte.
	_, err = stream.Write([]byte{0})
	return streamSender{bufio.NewWriterSize(stream, streamBuffer)}, err
}

func (p quicPair) Accept(ctx context.Context) (End, error) {
	stream, err := p.far.AcceptUniStream(ctx)
	if err != nil {
		return nil, err
	}
	r := bufio.NewReaderSize(stream, streamBuffer)
	_, err = r.Discard(1)
	return streamReceiver{r}, err
}

func (p quicPair) Wire() Wire {
	s := p.near.ConnectionStats()
	// quic-go has no other controller.
	return Wire{Congestion: "reno", MeanPacketSize: meanPacket(s.BytesSent, s.PacketsSent, ipv4Headers)}
}

func (p quicPair) Close() {
	_ = p.near.CloseWithError(0, "")
	_ = p.far.CloseWithError(0, "")
}

type streamSender struct{ w *bufio.Writer }

func (s streamSender) Send(_ context.Context, message []byte) error {
	_, err := s.w.Write(message)
	return err
}

func (streamSender) Receive(context.Context, []byte) ([]byte, error) { return nil, errOneWay }

type streamReceiver struct{ r *bufio.Reader }

func (streamReceiver) Send(context.Context, []byte) error { return errOneWay }

func (s streamReceiver) Receive(_ context.Context, buf []byte) ([]byte, error) {
	_, err := io.ReadFull(s.r, buf)
	return buf, err
}
