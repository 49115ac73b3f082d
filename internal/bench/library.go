package bench

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
)

// Variant is a way of configuring our library. All else has its default.
type Variant string

// The variants, by the names of their subjects.
const (
	QDC     Variant = "qdc"
	QDCExt  Variant = alpn.Ext
	SCTP    Variant = "sctp"
	SCTPBBR Variant = "sctp-bbr"
)

func (v Variant) configure(cfg datachannel.Config) *datachannel.Config {
	cfg.Transports, cfg.Extensions = []channel.Transport{channel.QDC}, v == QDCExt
	if v == SCTP || v == SCTPBBR {
		cfg.Transports[0] = channel.SCTP
	}
	if v == SCTPBBR {
		cfg.Congestion = datachannel.BBR
	}
	return &cfg
}

// Direct returns the subject that dials a listener in this process.
func (v Variant) Direct() Subject {
	return Subject{Name: string(v), Start: func(n *Network) (Stack, error) {
		socket, err := n.Server()
		if err != nil {
			return nil, err
		}
		l, err := datachannel.ListenPacket(socket, v.configure(datachannel.Config{}))
		if err != nil {
			return nil, err
		}
		return &directStack{n, l, v.configure(datachannel.Config{PeerFingerprints: []string{l.Fingerprint()}})}, nil
	}}
}

type directStack struct {
	network  *Network
	listener *datachannel.Listener
	client   *datachannel.Config
}

func (s *directStack) Connect(ctx context.Context) (Pair, error) {
	socket, err := s.network.clientOf(s.listener.Addr())
	if err != nil {
		return nil, err
	}
	conn, err := datachannel.DialPacket(ctx, socket, s.listener.Addr(), s.client)
	if err != nil {
		return nil, err
	}
	return newLibraryPair(conn, s.listener.Accept), nil
}

func (s *directStack) Close() { _ = s.listener.Close() }

// ByNextReader returns the subject Direct, but for a receiver that reads each message
// into a buffer of its own, as those of pion and the ceilings do.
func (v Variant) ByNextReader() Subject {
	s := v.Direct()
	start := s.Start
	s.Name += "-reader"
	s.Start = func(n *Network) (Stack, error) {
		stack, err := start(n)
		return readerStack{stack}, err
	}
	return s
}

type readerStack struct{ Stack }

func (s readerStack) Connect(ctx context.Context) (Pair, error) {
	pair, err := s.Stack.Connect(ctx)
	return readerPair{pair}, err
}

type readerPair struct{ Pair }

func (p readerPair) Accept(ctx context.Context) (End, error) {
	end, err := p.Pair.Accept(ctx)
	if err != nil {
		return nil, err
	}
	return readerEnd(end.(libraryEnd)), nil
}

type readerEnd libraryEnd

func (e readerEnd) Receive(ctx context.Context, buf []byte) ([]byte, error) {
	_, r, err := e.NextReader(ctx)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	if _, err := io.ReadFull(r, buf); err != nil {
		return nil, err
	}
	if n, err := r.Read(buf); n > 0 {
		return nil, fmt.Errorf("%w: a message has more than %d bytes", errPayload, len(buf))
	} else if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return buf, nil
}

// OverICE returns the subject that joins two full ICE agents, whose offer and answer
// take no time on their way.
func (v Variant) OverICE() Subject {
	return Subject{Name: string(v) + "-ice", Start: func(n *Network) (Stack, error) {
		cert, err := datachannel.NewCertificate()
		return &iceStack{network: n, config: v.configure(datachannel.Config{Certificates: []tls.Certificate{cert}})}, err
	}}
}

type iceStack struct {
	network *Network
	config  *datachannel.Config
	peers   []*datachannel.Peer
}

func (s *iceStack) newPeer(open func() (net.PacketConn, error)) (*datachannel.Peer, error) {
	socket, err := open()
	if err != nil {
		return nil, err
	}
	cfg := *s.config
	cfg.ICE = datachannel.ICEConfig{
		Addrs:        []netip.Addr{socket.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()},
		ListenPacket: func(netip.Addr) (net.PacketConn, error) { return socket, nil },
		DisableMDNS:  true,
	}
	peer, err := datachannel.NewPeer(&cfg)
	if err == nil {
		s.peers = append(s.peers, peer)
	}
	return peer, err
}

func (s *iceStack) Connect(ctx context.Context) (Pair, error) {
	near, err := s.newPeer(s.network.Client)
	if err != nil {
		return nil, err
	}
	far, err := s.newPeer(s.network.Server)
	if err != nil {
		return nil, err
	}
	offer, err := near.Offer(ctx)
	if err != nil {
		return nil, err
	}
	answer, err := far.Answer(ctx, offer)
	if err != nil {
		return nil, err
	}
	if err := near.SetAnswer(answer); err != nil {
		return nil, err
	}
	conn, err := near.Connect(ctx)
	if err != nil {
		return nil, err
	}
	return newLibraryPair(conn, far.Connect), nil
}

func (s *iceStack) Close() {
	for _, p := range s.peers {
		_ = p.Close()
	}
}

// libraryPair waits for its far end only in Accept, so that the near end can send
// as early as an application could.
type libraryPair struct {
	near     channel.Conn
	awaitFar func(context.Context) (channel.Conn, error)
	far      chan channel.Conn // holds nil until the first Accept; empty during one
}

func newLibraryPair(near channel.Conn, awaitFar func(context.Context) (channel.Conn, error)) *libraryPair {
	p := &libraryPair{near, awaitFar, make(chan channel.Conn, 1)}
	p.far <- nil
	return p
}

func (p *libraryPair) Open(ctx context.Context, cfg channel.Config) (End, error) {
	ch, err := p.near.OpenChannel(ctx, cfg)
	return libraryEnd{ch}, err
}

func (p *libraryPair) Accept(ctx context.Context) (End, error) {
	far := <-p.far
	defer func() { p.far <- far }()
	if far == nil {
		if err := errors.Join(ctx.Err(), p.near.Context().Err()); err != nil {
			return nil, err // Close may be over, and would miss the connection
		}
		conn, err := p.awaitFar(ctx)
		if err != nil {
			return nil, err
		}
		far = conn
	}
	ch, err := far.AcceptChannel(ctx)
	return libraryEnd{ch}, err
}

func (p *libraryPair) Wire() Wire {
	s := p.near.Stats()
	w := Wire{Congestion: s.Congestion, PacketSize: s.PacketSize}
	if w.PacketSize == 0 {
		headers := ipv4Headers
		if addr, ok := p.near.Info().RemoteAddr.(*net.UDPAddr); ok && addr.IP.To4() == nil {
			headers = ipv6Headers
		}
		w.MeanPacketSize = meanPacket(s.BytesSent, s.PacketsSent, headers)
	}
	return w
}

func (p *libraryPair) Close() {
	_ = p.near.Close()
	far := <-p.far
	if far != nil {
		_ = far.Close()
	}
	p.far <- far
}

type libraryEnd struct{ channel.DataChannel }

func (e libraryEnd) Receive(ctx context.Context, _ []byte) ([]byte, error) {
	m, err := e.DataChannel.Receive(ctx)
	return m.Data, err
}
