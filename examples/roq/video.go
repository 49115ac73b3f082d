package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/quicvarint"

	"github.com/datachannel/datachannel/qdc"
)

const (
	datagramFlow = 0
	streamFlow   = 1

	// 30 frames a second of 8 packets make 2 Mbit/s.
	frameRate       = 30
	packetsPerFrame = 8
	payloadSize     = 1040

	clockRate    = 90_000
	payloadType  = 96
	headerLength = 12
)

// video sends RTP and measures it on arrival. A RoQ library would take its place:
// a [qdc.Mux] has the methods that one needs.
type video struct {
	start, end time.Time

	mu     sync.Mutex
	sent   int // on each flow
	delays [2][]time.Duration
}

func newVideo(duration time.Duration) *video {
	now := time.Now()
	return &video{start: now, end: now.Add(duration)}
}

// appendRTP appends a packet (RFC 3550 §5.1). The marker ends a frame.
func appendRTP(b []byte, flow uint64, sequence int, timestamp uint32) []byte {
	second := byte(payloadType)
	if sequence%packetsPerFrame == packetsPerFrame-1 {
		second |= 0x80
	}
	b = append(b, 2<<6, second)
	b = binary.BigEndian.AppendUint16(b, uint16(sequence))
	b = binary.BigEndian.AppendUint32(b, timestamp)
	b = binary.BigEndian.AppendUint32(b, 0x1000+uint32(flow)) // SSRC
	return append(b, make([]byte, payloadSize)...)
}

// send puts each packet of one flow into a datagram, and each frame of the other
// on a stream, with a length before every packet.
func (v *video) send(ctx context.Context, mux *qdc.Mux) error {
	frames := time.NewTicker(time.Second / frameRate)
	defer frames.Stop()
	for sequence := 0; (<-frames.C).Before(v.end); {
		timestamp := uint32(time.Since(v.start).Seconds() * clockRate)
		frame := quicvarint.Append(nil, streamFlow)
		for range packetsPerFrame {
			if err := mux.SendDatagram(appendRTP(quicvarint.Append(nil, datagramFlow), datagramFlow, sequence, timestamp)); err != nil {
				return err
			}
			frame = appendRTP(quicvarint.Append(frame, headerLength+payloadSize), streamFlow, sequence, timestamp)
			sequence++
		}
		str, err := mux.OpenUniStreamSync(ctx)
		if err != nil {
			return err
		}
		if _, err := str.Write(frame); err != nil {
			return err
		}
		if err := str.Close(); err != nil {
			return err
		}
		v.sent = sequence
	}
	return nil
}

func (v *video) receiveDatagrams(ctx context.Context, mux *qdc.Mux) {
	for {
		b, err := mux.ReceiveDatagram(ctx)
		if err != nil {
			return
		}
		if flow, n, err := quicvarint.Parse(b); err == nil {
			v.arrived(flow, b[n:])
		}
	}
}

func (v *video) receiveStreams(ctx context.Context, mux *qdc.Mux) {
	for {
		str, err := mux.AcceptUniStream(ctx)
		if err != nil {
			return
		}
		go v.receiveFrame(str)
	}
}

func (v *video) receiveFrame(str *quic.ReceiveStream) {
	defer str.CancelRead(0)
	r := quicvarint.NewReader(str)
	flow, err := quicvarint.Read(r)
	for packet := make([]byte, 1500); err == nil; {
		var length uint64
		if length, err = quicvarint.Read(r); err != nil || length > uint64(len(packet)) {
			return
		}
		if _, err = io.ReadFull(r, packet[:length]); err == nil {
			v.arrived(flow, packet[:length])
		}
	}
}

func (v *video) arrived(flow uint64, packet []byte) {
	if len(packet) < headerLength {
		return
	}
	captured := time.Duration(binary.BigEndian.Uint32(packet[4:])) * time.Second / clockRate
	v.mu.Lock()
	defer v.mu.Unlock()
	v.delays[flow] = append(v.delays[flow], time.Since(v.start)-captured)
}

func (v *video) report() {
	v.mu.Lock()
	defer v.mu.Unlock()
	for flow, name := range [...]string{datagramFlow: "in datagrams", streamFlow: "on streams"} {
		d := v.delays[flow]
		fmt.Printf("RTP %s: %d of %d packets", name, len(d), v.sent)
		if slices.Sort(d); len(d) > 0 {
			fmt.Printf(", delay p50 %v, p95 %v", d[len(d)/2].Round(10*time.Microsecond), d[len(d)*95/100].Round(10*time.Microsecond))
		}
		fmt.Println()
	}
}
