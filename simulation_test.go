package datachannel_test

import (
	"testing"

	"github.com/datachannel/datachannel/internal/conformance"
)

// For a long run: SIM_SEEDS=10000 go test -run TestSimulation -timeout 0 .

func TestSimulationQDC(t *testing.T) {
	conformance.Simulate(t, conformance.Subject{Connect: overQDC}, 100)
}

func TestSimulationExt(t *testing.T) {
	conformance.Simulate(t, conformance.Subject{Connect: overExt}, 60)
}

func TestSimulationSCTP(t *testing.T) {
	conformance.Simulate(t, conformance.Subject{Connect: overSCTP}, 100)
}

func TestSimulationBridgeFromSCTP(t *testing.T) {
	conformance.Simulate(t, bridged(overSCTP, overExt), 40)
}

func TestSimulationBridgeFromQDC(t *testing.T) {
	conformance.Simulate(t, bridged(overQDC, overSCTP), 40)
}
