package bench

import (
	"context"
	"crypto/tls"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/auth"
	"github.com/datachannel/datachannel/internal/dtls"
	"github.com/datachannel/datachannel/internal/udp"
)

const (
	// recordSize fills an IPv4 packet of 1,500 bytes under AES-GCM, which adds a
	// header, a nonce and a tag.
	recordSize = 1500 - ipv4Headers - (13 + 8 + 16)
	// recordBatch is as many records as one segmented write takes.
	recordBatch = 44
	// batchesAhead keeps both ends busy, and fits the receiver's queue.
	batchesAhead = 16
	// lossPatience is how long the sender waits before it takes its window for lost.
	lossPatience = 20 * time.Millisecond
)

// DTLS returns SCTP's ceiling: full-size records on the same DTLS and socket layers,
// with no protocol inside. The sender is held back through memory, not by
// acknowledgements, so it serves the measure Throughput on loopback only.
func DTLS() Subject {
	return Subject{Name: DTLSName, record: recordSize, Start: func(n *Network) (Stack, error) {
		certs, policy, err := newIdentity()
		return &dtlsStack{network: n, certs: certs, policy: policy}, err
	}}
}

type dtlsStack struct {
	network *Network
	certs   []tls.Certificate
	policy  auth.Policy
	sockets []net.PacketConn
	readers sync.WaitGroup
}

func (s *dtlsStack) link(pc net.PacketConn, to net.Addr) *udp.Link {
	socket := udp.NewSocket(pc, quiet)
	link := udp.NewLink(socket.Path(udp.RouteTo(to)))
	s.sockets = append(s.sockets, pc)
	s.readers.Go(func() {
		for {
			p, err := socket.Read()
			if err != nil {
				link.Close(err)
				return
			}
			link.Deliver(p.Data)
		}
	})
	return link
}

func (s *dtlsStack) Connect(ctx context.Context) (Pair, error) {
	server, err := s.network.Server()
	if err != nil {
		return nil, err
	}
	client, err := s.network.clientOf(server.LocalAddr())
	if err != nil {
		return nil, err
	}
	near, far := s.link(client, server.LocalAddr()), s.link(server, client.LocalAddr())
	p := &dtlsPair{moved: make(chan struct{}, 1), patience: time.NewTimer(lossPatience)}
	both, ctx := errgroup.WithContext(ctx)
	both.Go(func() (err error) {
		p.near, err = dtls.Handshake(ctx, near, dtls.Config{Role: channel.Client, Peer: s.policy, Log: quiet})
		return err
	})
	both.Go(func() (err error) {
		p.far, err = dtls.Handshake(ctx, far, dtls.Config{Role: channel.Server, Certificates: s.certs, Log: quiet})
		return err
	})
	if err := both.Wait(); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func (s *dtlsStack) Close() {
	for _, pc := range s.sockets {
		_ = pc.Close()
	}
	s.readers.Wait()
}

// dtlsPair is its own two ends: it sends at the near one and receives at the far.
type dtlsPair struct {
	near, far *dtls.Conn
	sent      uint64
	patience  *time.Timer

	// reached is the highest batch that the receiver has seen a record of. A loss
	// thus costs the sender none of its window.
	reached atomic.Uint64
	moved   chan struct{}
}

func (p *dtlsPair) Open(context.Context, channel.Config) (End, error) { return p, nil }
func (p *dtlsPair) Accept(context.Context) (End, error)               { return p, nil }

func (p *dtlsPair) Send(_ context.Context, record []byte) error {
	if p.sent%recordBatch == 0 {
		p.awaitRoom()
		p.near.Cork()
	}
	if _, err := p.near.Write(record); err != nil {
		return err
	}
	if p.sent++; p.sent%recordBatch == 0 {
		return p.near.Uncork()
	}
	return nil
}

func (p *dtlsPair) awaitRoom() {
	p.patience.Reset(lossPatience)
	for p.sent/recordBatch >= p.reached.Load()+batchesAhead {
		select {
		case <-p.moved:
		case <-p.patience.C:
			return
		}
	}
}

func (p *dtlsPair) Receive(_ context.Context, buf []byte) ([]byte, error) {
	n, err := p.far.Read(buf)
	if batch := numberOf(buf[:n]) / recordBatch; batch > p.reached.Load() {
		p.reached.Store(batch)
		select {
		case p.moved <- struct{}{}:
		default:
		}
	}
	return buf[:n], err
}

func (p *dtlsPair) Wire() Wire {
	overhead, _, _ := p.near.Path()
	return Wire{Congestion: "none", PacketSize: recordSize + overhead}
}

func (p *dtlsPair) Close() {
	for _, conn := range []*dtls.Conn{p.near, p.far} {
		if conn != nil {
			_ = conn.Close()
		}
	}
}
