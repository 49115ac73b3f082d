package qdc

import (
	"context"
	"errors"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/quicvarint"

	"github.com/datachannel/datachannel/internal/engine"
	"github.com/datachannel/datachannel/wire"
)

// In qdc-04-ext a message with Retransmits(0) goes in a QUIC datagram if it fits.

// maxHeldDatagrams bounds those that have overtaken their channel's Open.
const maxHeldDatagrams = 1024

func (f *flow) fitsDatagram(m *engine.Outgoing, buf *scratch) bool {
	// QUIC tells its present limit only by refusing, which it does to this much.
	tooLarge, ok := errors.AsType[*quic.DatagramTooLargeError](f.conn.qc.SendDatagram(buf[:]))
	header := wire.AppendDatagram(buf[:0], f.header(m), f.lastStream)
	return ok && int64(len(header)+m.Len()) <= tooLarge.MaxDatagramPayloadSize
}

func (f *flow) datagram(m *engine.Outgoing, buf *scratch) piece {
	data := wire.AppendDatagram(buf[:0], f.header(m), f.lastStream)
	f.nextSequence++
	n, _ := m.Read(data[len(data):cap(data)])
	return piece{flow: f, data: data[:len(data)+n]}
}

// datagramWait is how far a datagram may fall behind a later stream: QUIC queues
// them apart, and puts one datagram into a packet.
func (c *conn) datagramWait() time.Duration {
	return maxAckDelay + c.qc.ConnectionStats().SmoothedRTT
}

func (c *conn) receiveDatagrams() {
	for {
		b, err := c.qc.ReceiveDatagram(context.Background())
		if err != nil {
			return // the connection has ended, which start watches for
		}
		if id, _, err := quicvarint.Parse(b); err == nil && c.mux != nil && c.isFlow(id) {
			c.mux.addDatagram(b)
		} else {
			c.takeDatagram(b)
		}
	}
}

type datagram struct {
	conn    *conn
	header  wire.Header
	after   uint64
	payload []byte
}

func (c *conn) takeDatagram(b []byte) {
	if !c.datagrams {
		return
	}
	h, after, payload, err := wire.ParseDatagram(b)
	d := datagram{c, h, after, payload}
	c.engine.Mu.Lock()
	defer c.engine.Mu.Unlock()
	switch {
	case c.failed():
	case err != nil:
		if !c.shared() { // or else it may be media on a flow that we were not told of
			c.violation("bad datagram: %v", err)
		}
	case c.flows[h.Channel] != nil || !c.frontier.behind(after):
		d.deliver()
	case c.heldDatagrams < maxHeldDatagrams:
		c.heldDatagrams++
		held := d
		c.frontier.wait(after, &held)
	}
	c.frontier.release(c)
}

// passed implements waiter.
func (d *datagram) passed() {
	d.conn.heldDatagrams--
	d.deliver()
}

func (d *datagram) deliver() {
	c, id := d.conn, d.header.Channel
	// A channel that has had a stream and is unknown now is gone.
	if c.flows[id] == nil && (d.after > 0 || c.closing[id] != nil) || c.engine.Room() <= 0 {
		return
	}
	f := c.dataFlow(id)
	switch {
	case f == nil:
	case f.known && !f.refused && !f.usesDatagrams():
		c.violation("a datagram on channel %d, which retransmits", id)
	default:
		msg := f.ch.Begin(kindOf(&d.header), nil)
		msg.FinishWith(d.payload)
		f.place(&d.header, slot{msg: msg, count: 1, stream: d.after, datagram: true})
	}
}
