package udp

import (
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// maxControl is the room that quic-go gives to control messages.
const maxControl = 128

// portableIO moves one packet per system call, on any system.
type portableIO struct {
	s        *Socket
	wildcard bool
	buf      [maxPacket]byte
	control  [maxControl]byte
}

func newPortableIO(s *Socket) *portableIO {
	o := &portableIO{s: s}
	if s.wildcard() {
		// Windows refuses both, and then picks the source address of replies itself.
		err4 := ipv4.NewPacketConn(s.udp).SetControlMessage(ipv4.FlagDst|ipv4.FlagInterface, true)
		err6 := ipv6.NewPacketConn(s.udp).SetControlMessage(ipv6.FlagDst, true)
		o.wildcard = err4 == nil || err6 == nil
	}
	return o
}

func (o *portableIO) read(p *Packet) error {
	n, controlLen, _, from, err := o.s.udp.ReadMsgUDPAddrPort(o.buf[:], o.control[:])
	if err != nil {
		return err
	}
	*p = Packet{Data: o.buf[:n], From: Route{Key: keyOf(from)}, control: o.control[:controlLen]}
	if o.wildcard {
		var v4 ipv4.ControlMessage
		var v6 ipv6.ControlMessage
		if v4.Parse(p.control) != nil || v4.Dst == nil {
			_ = v6.Parse(p.control)
			v4.Dst = v6.Dst
		}
		local, _ := netip.AddrFromSlice(v4.Dst)
		p.From.Local = local.Unmap()
	}
	return nil
}

func (o *portableIO) write(b *batch, to Route) {
	var control []byte
	switch {
	case to.Local.Is4():
		control = (&ipv4.ControlMessage{Src: to.Local.AsSlice()}).Marshal()
	case to.Local.Is6():
		control = (&ipv6.ControlMessage{Src: to.Local.AsSlice()}).Marshal()
	}
	for packet := range b.packets {
		o.s.report(o.s.writeMsg(packet, control, to.AddrPort))
	}
}

func (*portableIO) buffered() bool { return false }
func (*portableIO) restore()       {}

func (s *Socket) writeMsg(b, control []byte, to netip.AddrPort) error {
	if s.connected {
		to = netip.AddrPort{}
	}
	_, _, err := s.udp.WriteMsgUDPAddrPort(b, control, to)
	return err
}
