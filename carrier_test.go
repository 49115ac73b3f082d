package datachannel

import (
	"testing"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/conformance"
	"github.com/datachannel/datachannel/internal/dtls"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/internal/udp"
)

// The server is stacked up by hand, so that the test holds its DTLS connection.
func TestBlockedCallsEndWhenThePeerClosesOnlyDTLS(t *testing.T) {
	conformance.CarrierCloses(t, func(t *testing.T, path *netem.Path, limits channel.Limits) (client, server channel.Conn, closeDTLS func() error) {
		s := must(newSettings(&Config{Limits: limits, Certificates: newCertificates()}))
		accepted := make(chan struct{})
		link := serverLink(t, path)
		go func() {
			defer close(accepted)
			conn := must(dtls.Handshake(t.Context(), link, dtls.Config{Role: channel.Server, Certificates: s.Certificates, Log: s.Logger}))
			server, closeDTLS = must(s.startSCTP(t.Context(), conn, channel.Server, sctpTerms{})), conn.Close
		}()
		client = must(DialPacket(t.Context(), path.Client(), path.Server().LocalAddr(), &Config{
			Limits: limits, Transports: only(channel.SCTP), PeerFingerprints: []string{Fingerprint(s.Certificates[0])},
		}))
		<-accepted
		return client, server, closeDTLS
	})
}

// serverLink carries the packets of the path's server until the test ends.
func serverLink(t *testing.T, path *netem.Path) *udp.Link {
	pc, remote := path.Server(), path.Client().LocalAddr()
	link := udp.NewLink(&udp.Path{
		Local: pc.LocalAddr(), Remote: remote, Overhead: udp.RouteTo(remote).Overhead(),
		Relay: func(p []byte) { _, _ = pc.WriteTo(p, remote) },
	})
	t.Cleanup(func() { _ = pc.SetReadDeadline(time.Now()) })
	go func() {
		buf := make([]byte, 1500)
		for n, _, err := pc.ReadFrom(buf); err == nil; n, _, err = pc.ReadFrom(buf) {
			link.Deliver(buf[:n])
		}
	}()
	return link
}
