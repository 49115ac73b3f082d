package datachannel

import (
	"errors"
	"sync"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/dtls"
	"github.com/datachannel/datachannel/internal/udp"
)

var (
	errReplaced = errors.New("the peer connected again from the same address")
	errEvicted  = errors.New("no cookie came back before the place was needed")
)

// dtlsClient is one direct DTLS handshake, and then its connection.
type dtlsClient struct {
	link   *udp.Link
	random [32]byte
}

// dtlsSlot holds the clients at one address. A new handshake runs beside the
// established connection, and replaces it only once it has succeeded: anyone can
// forge a ClientHello (RFC 6347 §4.2.8).
type dtlsSlot struct{ established, pending *dtlsClient }

func (s dtlsSlot) knows(random [32]byte) bool {
	return s.established != nil && s.established.random == random || s.pending != nil && s.pending.random == random
}

// dtlsClients finds a listener's direct DTLS clients by their address.
type dtlsClients struct {
	mu    sync.Mutex
	slots map[udp.Key]dtlsSlot
}

func (t *dtlsClients) get(key udp.Key) dtlsSlot {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.slots[key]
}

func (t *dtlsClients) update(key udp.Key, change func(*dtlsSlot)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	slot := t.slots[key]
	change(&slot)
	switch {
	case slot == dtlsSlot{}:
		delete(t.slots, key)
	case t.slots == nil:
		t.slots = map[udp.Key]dtlsSlot{key: slot}
	default:
		t.slots[key] = slot
	}
}

func (t *dtlsClients) add(key udp.Key, c *dtlsClient) {
	t.update(key, func(s *dtlsSlot) {
		s.pending.close(errReplaced)
		s.pending = c
	})
}

func (t *dtlsClients) establish(key udp.Key, c *dtlsClient) {
	t.update(key, func(s *dtlsSlot) {
		if s.pending == c {
			s.established.close(errReplaced)
			*s = dtlsSlot{established: c}
		}
	})
}

func (t *dtlsClients) remove(key udp.Key, c *dtlsClient) {
	t.update(key, func(s *dtlsSlot) {
		if s.pending == c {
			s.pending = nil
		} else if s.established == c {
			s.established = nil
		}
	})
}

func (t *dtlsClients) closeAll(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range t.slots {
		s.established.close(err)
		s.pending.close(err)
	}
}

func (c *dtlsClient) close(err error) {
	if c != nil {
		c.link.Close(err)
	}
}

// handleDTLS runs on the socket's reader.
func (l *Listener) handleDTLS(p *udp.Packet) {
	overICE := l.answers.lite.Deliver(p)
	slot := l.clients.get(p.From.Key)
	if random, hello := dtls.ClientRandom(p.Data); hello && !slot.knows(random) {
		if !overICE {
			l.admitDTLS(p, random)
		}
		return
	}
	if slot.pending != nil {
		slot.pending.link.Deliver(p.Data)
	}
	if slot.established != nil && (slot.pending == nil || !dtls.InClear(p.Data)) {
		slot.established.link.Deliver(p.Data)
	}
}

func (l *Listener) admitDTLS(hello *udp.Packet, random [32]byte) {
	from, socket := hello.From, l.endpoint.socket
	if !l.admits(channel.SCTP) {
		socket.Write(dtls.Refusal(), from)
		return
	}
	c := &dtlsClient{link: udp.NewLink(socket.Path(from)), random: random}
	var evict func()
	if l.gate.loaded() {
		evict = func() { c.close(errEvicted) }
	}
	ticket := l.gate.enter(evict)
	if ticket == nil {
		return
	}
	cfg := l.settings.dtlsConfig(channel.Server, l.settings.clientPolicy())
	cfg.Stranger = true
	if evict != nil {
		cfg.OnCookie = ticket.prove
	}
	c.link.Deliver(hello.Data)
	l.clients.add(from.Key, c)
	remove := func() { l.clients.remove(from.Key, c) }
	if !l.spawn(func() {
		defer ticket.leave()
		conn, err := l.acceptSCTP(from.Key, c, cfg)
		if err != nil {
			remove()
			l.logFailure(channel.SCTP, from.Remote(), err)
			return
		}
		l.enqueue(conn, remove)
	}) {
		ticket.leave()
		remove()
	}
}

func (l *Listener) acceptSCTP(key udp.Key, c *dtlsClient, cfg dtls.Config) (channel.Conn, error) {
	ctx, cancel := l.settings.handshakeContext(l.ctx)
	defer cancel()
	conn, err := dtls.Handshake(ctx, c.link, cfg)
	if err != nil {
		return nil, err
	}
	l.clients.establish(key, c)
	return l.settings.startSCTP(ctx, conn, channel.Server, sctpTerms{})
}
