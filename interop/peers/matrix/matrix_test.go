package main

import (
	"slices"
	"testing"

	"github.com/datachannel/datachannel/interop/internal/roster"
)

func TestMissingPeerFailsOnlyUnderCI(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	if program, ok := peers[0].find(t.Context()); ok {
		t.Fatalf("found %s on an empty PATH", program)
	}
	for ci, fails := range map[string]bool{"true": true, "": false} {
		t.Setenv("CI", ci)
		if err := missing(t.Context(), peers[0].name, peers[0].install); (err != nil) != fails {
			t.Errorf("with CI=%q: %v", ci, err)
		}
	}
}

func TestProgramWithoutItsLibraryIsMissing(t *testing.T) {
	for check, want := range map[string]bool{"version": true, "no-such-command": false} {
		if _, ok := (peer{programs: []string{"go"}, check: []string{check}}).find(t.Context()); ok != want {
			t.Errorf("go %s: found is %v", check, ok)
		}
	}
}

// An implementation that is neither built nor looked for would fail where it is missing.
func TestEveryImplementationIsProvidedFor(t *testing.T) {
	all, err := roster.Load("../" + configFile)
	if err != nil {
		t.Fatal(err)
	}
	for _, i := range all {
		if !slices.ContainsFunc(peers, func(p peer) bool { return p.name == i.Name }) && programs[i.Name+"-endpoint"] == "" {
			t.Errorf("nothing builds or looks for %s", i.Name)
		}
	}
}
