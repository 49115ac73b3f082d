package conformance

import (
	"math"
	"testing"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/internal/racebuild"
)

// Subject is a transport under test. What Info().Capabilities tells is not
// repeated here.
type Subject struct {
	// Connect joins path.Client() to path.Server(), with these limits at both ends.
	// It is called inside a synctest bubble. The suite closes the two connections
	// and the path; whatever else Connect starts must stop in t.Cleanup, while the
	// path is still open.
	Connect func(t *testing.T, path *netem.Path, limits channel.Limits) (client, server channel.Conn)

	// Bridged says that the path is only the client's hop to an intermediary, which
	// has buffers of its own and acknowledges closes itself.
	Bridged bool

	// NoNegotiated says that the two ends cannot agree on a channel out of band.
	NoNegotiated bool

	// ReservedID reports the IDs that no channel may have. Nil means none.
	ReservedID func(id uint64) bool

	// MaxLabel is the longest label or protocol, if that is less than 65,535 bytes.
	MaxLabel int

	// OrderedWindow says that an ordered channel pauses every few hundred messages,
	// to stay within the peer's limit on reordering. Shares of the bandwidth are then
	// measured on unordered channels.
	OrderedWindow bool

	// Light scales the heaviest cases down, as -short and the race detector do. It
	// suits a variant of a transport that is also run in full.
	Light bool
}

// Run runs every case that applies to s, each as a subtest.
func Run(t *testing.T, s Subject) {
	all := newSuite(t, s)
	for _, group := range []struct {
		name     string
		register func(suite)
	}{{"Behaviour", behaviour}, {"Streaming", streaming}, {"Limits", limits}, {"Scenarios", scenarios}} {
		t.Run(group.name, func(t *testing.T) {
			all.t = t
			group.register(all)
		})
	}
}

// suite is a subject and what a first connection has shown of it.
type suite struct {
	Subject
	t       *testing.T
	variant bool // the subject is Light in every build

	can       channel.Capabilities // what both ends have
	transport channel.Transport    // on the emulated path
}

func newSuite(t *testing.T, subject Subject) suite {
	s := suite{Subject: subject, t: t, variant: subject.Light}
	s.Light = s.Light || racebuild.Enabled || testing.Short()
	if s.MaxLabel == 0 {
		s.MaxLabel = math.MaxUint16
	}
	err := s.play(t, 1, func(e *env) {
		e.connect(clean, channel.Limits{})
		a, b := e.client.Info().Capabilities, e.server.Info().Capabilities
		s.transport = e.client.Info().Transport
		s.can = channel.Capabilities{
			Text:         a.Text && b.Text,
			Lifetime:     a.Lifetime && b.Lifetime,
			Retransmits:  a.Retransmits && b.Retransmits,
			Interleaving: a.Interleaving && b.Interleaving,
			Receipts:     a.Receipts && b.Receipts,
		}
	})
	if err != nil || t.Failed() {
		t.Fatalf("the subject does not connect and close on a clean path: %v", err)
	}
	return s
}

// run runs one case.
func (s suite) run(name string, body func(*env)) {
	s.t.Run(name, func(t *testing.T) {
		if err := s.play(t, 1, body); err != nil {
			t.Error(err)
		}
	})
}

// runIf runs a case that only some subjects can.
func (s suite) runIf(applies bool, name string, body func(*env)) {
	if applies {
		s.run(name, body)
	}
}

// runEach runs a case for each of the configurations, which their labels name.
func (s suite) runEach(name string, configs []channel.Config, body func(*env, channel.Config)) {
	for _, cfg := range configs {
		s.run(name+"/"+cfg.Label, func(e *env) { body(e, cfg) })
	}
}

// types returns an ordered and an unordered channel for each of the reliabilities
// that the subject can give.
func (s suite) types(reliabilities ...channel.Reliability) []channel.Config {
	var configs []channel.Config
	for _, r := range reliabilities {
		if s.supports(r) {
			configs = append(configs,
				channel.Config{Label: "ordered " + r.String(), Reliability: r},
				channel.Config{Label: "unordered " + r.String(), Reliability: r, Unordered: true})
		}
	}
	return configs
}

func (s suite) supports(r channel.Reliability) bool {
	_, timed := r.Lifetime()
	_, counted := r.Retransmits()
	return (s.can.Lifetime || !timed) && (s.can.Retransmits || !counted)
}

// arrivesAs returns the kind that the receiver sees.
func (s suite) arrivesAs(kind channel.Kind) channel.Kind {
	if s.can.Text {
		return kind
	}
	return channel.Binary
}

// scaled picks the size of a heavy case.
func (s suite) scaled(full, light int) int {
	if s.Light {
		return light
	}
	return full
}

func (s suite) hops() int {
	if s.Bridged {
		return 2
	}
	return 1
}
