package main

import (
	"log/slog"
	"net"
	"time"

	"github.com/pion/transport/v5"
	"github.com/pion/transport/v5/stdnet"

	"github.com/datachannel/datachannel/internal/udp"
)

// oneSocket is a machine with one address and one socket, so that pion's ICE stays
// on loopback or on the emulated path.
type oneSocket struct {
	transport.Net
	socket transport.UDPConn
}

func newOneSocket(socket net.PacketConn) (*oneSocket, error) {
	std, err := stdnet.NewNet()
	if kernel, ok := socket.(*net.UDPConn); ok {
		// Pion gets socket buffers as large as ours, which spares it drops.
		udp.NewSocket(kernel, slog.New(slog.DiscardHandler)).Restore()
		return &oneSocket{std, kernel}, err
	}
	return &oneSocket{std, emulatedSocket{pc: socket}}, err
}

func (o *oneSocket) Interfaces() ([]*transport.Interface, error) {
	only := transport.NewInterface(net.Interface{Index: 1, Name: "bench", Flags: net.FlagUp})
	only.AddAddress(&net.IPNet{IP: o.socket.LocalAddr().(*net.UDPAddr).IP, Mask: net.CIDRMask(32, 32)})
	return []*transport.Interface{only}, nil
}

func (o *oneSocket) ListenUDP(string, *net.UDPAddr) (transport.UDPConn, error) { return o.socket, nil }

// emulatedSocket has the methods of net.PacketConn, which are all that pion calls on
// a candidate's socket.
type emulatedSocket struct {
	transport.UDPConn
	pc net.PacketConn
}

func (s emulatedSocket) ReadFrom(b []byte) (int, net.Addr, error)   { return s.pc.ReadFrom(b) }
func (s emulatedSocket) WriteTo(b []byte, to net.Addr) (int, error) { return s.pc.WriteTo(b, to) }
func (s emulatedSocket) Close() error                               { return s.pc.Close() }
func (s emulatedSocket) LocalAddr() net.Addr                        { return s.pc.LocalAddr() }
func (s emulatedSocket) SetDeadline(t time.Time) error              { return s.pc.SetDeadline(t) }
func (s emulatedSocket) SetReadDeadline(t time.Time) error          { return s.pc.SetReadDeadline(t) }
func (s emulatedSocket) SetWriteDeadline(t time.Time) error         { return s.pc.SetWriteDeadline(t) }
