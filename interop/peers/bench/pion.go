package main

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/pion/ice/v4"
	"github.com/pion/interceptor"
	"github.com/pion/logging"
	"github.com/pion/webrtc/v4"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/bench"
)

const (
	pionName, tunedName = "pion", "pion-tuned"
	tunedWindow         = 8 << 20
	// sendAhead is what our own channels queue before Send blocks.
	sendAhead = 1 << 20
	// recordOverhead is IPv4, UDP, and DTLS with AES-GCM.
	recordOverhead = 20 + 8 + 37
)

// pion returns pion/webrtc with detached channels, which skip its callbacks and a
// copy. The tuned one has zero checksum and a large window too.
func pion(tuned bool) bench.Subject {
	return bench.Subject{Name: map[bool]string{false: pionName, true: tunedName}[tuned], Start: func(n *bench.Network) (bench.Stack, error) {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		if err != nil {
			return nil, err
		}
		cert, err := webrtc.GenerateCertificate(key)
		return &pionStack{network: n, tuned: tuned, cert: cert}, err
	}}
}

type pionStack struct {
	network *bench.Network
	tuned   bool
	cert    *webrtc.Certificate
}

func (*pionStack) Close() {}

func (s *pionStack) newPeer(open func() (net.PacketConn, error)) (*webrtc.PeerConnection, error) {
	socket, err := open()
	if err != nil {
		return nil, err
	}
	host, err := newOneSocket(socket)
	if err != nil {
		return nil, err
	}
	e := webrtc.SettingEngine{LoggerFactory: &logging.DefaultLoggerFactory{Writer: io.Discard, DefaultLogLevel: logging.LogLevelDisabled}}
	e.DetachDataChannels()
	e.SetNet(host)
	e.SetNetworkTypes([]webrtc.NetworkType{webrtc.NetworkTypeUDP4})
	e.SetIncludeLoopbackCandidate(true)
	e.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	if s.tuned {
		e.EnableSCTPZeroChecksum(true)
		e.SetSCTPMaxReceiveBufferSize(tunedWindow)
	}
	api := webrtc.NewAPI(webrtc.WithSettingEngine(e), webrtc.WithInterceptorRegistry(new(interceptor.Registry)))
	return api.NewPeerConnection(webrtc.Configuration{Certificates: []webrtc.Certificate{*s.cert}})
}

func (s *pionStack) Connect(ctx context.Context) (_ bench.Pair, err error) {
	// Pion's buffered amount includes what is in flight, which a full path and its
	// full queue make two round trips' worth.
	inFlight := 2 * s.network.Path.RTT.Seconds() * float64(s.network.Path.Rate) / 8
	p := &pionPair{limit: sendAhead + uint64(inFlight), accepted: make(chan (<-chan opened), 1)}
	defer func() {
		if err != nil {
			p.Close()
		}
	}()
	if p.near, err = s.newPeer(s.network.Client); err != nil {
		return nil, err
	}
	if p.far, err = s.newPeer(s.network.Server); err != nil {
		return nil, err
	}
	p.closed = make(chan struct{})
	p.far.OnDataChannel(func(dc *webrtc.DataChannel) {
		select {
		case p.accepted <- p.detach(dc):
		case <-p.closed:
		}
	})
	// An offer has a data section only if there is a channel. This one sends nothing.
	if _, err := p.near.CreateDataChannel("", &webrtc.DataChannelInit{Negotiated: new(true), ID: new(uint16(1000))}); err != nil {
		return nil, err
	}
	offer, err := p.near.CreateOffer(nil)
	if err == nil {
		err = signalTo(ctx, p.near, p.far, offer)
	}
	if err != nil {
		return nil, err
	}
	answer, err := p.far.CreateAnswer(nil)
	if err != nil {
		return nil, err
	}
	return p, signalTo(ctx, p.far, p.near, answer)
}

// signalTo completes a description with its candidate, and hands it over.
func signalTo(ctx context.Context, from, to *webrtc.PeerConnection, d webrtc.SessionDescription) error {
	gathered := webrtc.GatheringCompletePromise(from)
	if err := from.SetLocalDescription(d); err != nil {
		return err
	}
	if _, err := await(ctx, gathered); err != nil {
		return err
	}
	return to.SetRemoteDescription(*from.LocalDescription())
}

func await[T any](ctx context.Context, c <-chan T) (value T, err error) {
	select {
	case value = <-c:
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	return value, err
}

type pionPair struct {
	near, far *webrtc.PeerConnection
	limit     uint64
	accepted  chan (<-chan opened)
	closed    chan struct{}
}

// opened is the outcome of opening a channel.
type opened struct {
	end bench.End
	err error
}

func (p *pionPair) detach(dc *webrtc.DataChannel) <-chan opened {
	result := make(chan opened, 1)
	dc.OnOpen(func() {
		raw, err := dc.Detach()
		end := &pionEnd{dc: dc, raw: raw, limit: p.limit, drained: make(chan struct{}, 1)}
		dc.SetBufferedAmountLowThreshold(p.limit - sendAhead/4)
		dc.OnBufferedAmountLow(func() {
			select {
			case end.drained <- struct{}{}:
			default:
			}
		})
		result <- opened{end, err}
	})
	return result
}

func awaitEnd(ctx context.Context, c <-chan opened) (bench.End, error) {
	o, err := await(ctx, c)
	return o.end, errors.Join(err, o.err)
}

func (p *pionPair) Open(ctx context.Context, cfg channel.Config) (bench.End, error) {
	if cfg.Unordered || !cfg.Reliability.Reliable() {
		return nil, fmt.Errorf("the targets are for reliable, ordered channels: %w", errors.ErrUnsupported)
	}
	dc, err := p.near.CreateDataChannel(cfg.Label, nil)
	if err != nil {
		return nil, err
	}
	return awaitEnd(ctx, p.detach(dc))
}

func (p *pionPair) Accept(ctx context.Context) (bench.End, error) {
	c, err := await(ctx, p.accepted)
	if err != nil {
		return nil, err
	}
	return awaitEnd(ctx, c)
}

func (p *pionPair) Wire() bench.Wire {
	// RFC 9260's controller is the only one that pion/sctp has.
	return bench.Wire{Congestion: "reno", PacketSize: int(p.near.SCTP().Stats().MTU) + recordOverhead}
}

func (p *pionPair) Close() {
	if p.closed != nil {
		close(p.closed)
	}
	for _, pc := range []*webrtc.PeerConnection{p.near, p.far} {
		if pc != nil {
			_ = pc.GracefulClose()
		}
	}
}

type pionEnd struct {
	dc      *webrtc.DataChannel
	raw     io.ReadWriter
	limit   uint64
	drained chan struct{}
	// room is what may be sent before the buffered amount is worth asking for again,
	// which takes locks.
	room int
}

func (e *pionEnd) Send(ctx context.Context, message []byte) error {
	for e.room <= 0 {
		if e.room = int(e.limit) - int(e.dc.BufferedAmount()); e.room <= 0 {
			if _, err := await(ctx, e.drained); err != nil {
				return err
			}
		}
	}
	e.room -= len(message)
	_, err := e.raw.Write(message)
	return err
}

func (e *pionEnd) Receive(_ context.Context, buf []byte) ([]byte, error) {
	n, err := e.raw.Read(buf)
	if err != nil {
		return nil, err
	}
	return buf[:n], nil
}
