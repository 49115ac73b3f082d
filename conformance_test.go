package datachannel_test

import (
	"testing"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/conformance"
	"github.com/datachannel/datachannel/internal/conformance/connect"
	"github.com/datachannel/datachannel/qdc"
)

var (
	overQDC    = connect.Over(channel.QDC, datachannel.Config{})
	overExt    = connect.Over(channel.QDC, datachannel.Config{Extensions: true})
	overQuicdc = connect.Over(channel.QDC, datachannel.Config{Dialect: qdc.Quicdc})
	overSCTP   = connect.Over(channel.SCTP, datachannel.Config{})
)

// bridged has the emulated path on its first hop.
func bridged(first, second connect.Func) conformance.Subject {
	return conformance.Subject{Connect: connect.Bridged(first, second), Bridged: true, NoNegotiated: true, Light: true}
}

func TestConformanceQDC(t *testing.T) {
	conformance.Run(t, conformance.Subject{Connect: overQDC})
}

func TestConformanceExt(t *testing.T) {
	conformance.Run(t, conformance.Subject{Connect: overExt, Light: true})
}

func TestConformanceQuicdc(t *testing.T) {
	conformance.Run(t, conformance.Subject{Connect: overQuicdc, NoNegotiated: true, MaxLabel: 4096, OrderedWindow: true, Light: true})
}

func TestConformanceSCTP(t *testing.T) {
	conformance.Run(t, conformance.Subject{Connect: overSCTP})
}

func TestConformanceBridge(t *testing.T) {
	conformance.Run(t, bridged(overSCTP, overExt))
}
