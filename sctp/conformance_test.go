package sctp

import (
	"testing"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/conformance"
	"github.com/datachannel/datachannel/internal/netem"
)

func subject(cfg Config, light bool) conformance.Subject {
	return conformance.Subject{
		Light: light,
		Connect: func(t *testing.T, path *netem.Path, limits channel.Limits) (client, server channel.Conn) {
			cfg.Limits = limits
			return connect(t, path, cfg)
		},
	}
}

func TestConformanceWithoutInterleaving(t *testing.T) {
	conformance.Run(t, subject(Config{DisableInterleaving: true}, false))
}

// The root package runs the suite with interleaving and CUBIC.
func TestConformanceWithBBR(t *testing.T) {
	measurement(t)
	conformance.Run(t, subject(Config{Congestion: BBR}, true))
}

func TestSimulationWithoutInterleaving(t *testing.T) {
	conformance.Simulate(t, subject(Config{DisableInterleaving: true}, true), 30)
}

func TestSimulationWithBBR(t *testing.T) {
	conformance.Simulate(t, subject(Config{Congestion: BBR}, true), 30)
}
