package session

import (
	"net/netip"
	"os"
	"strings"
	"testing"
)

var (
	testHost = netip.MustParseAddr("198.51.100.1")
	testVia  = netip.MustParseAddrPort("198.51.100.1:7")

	capturedPorts = map[string]uint16{"chromium": 41951, "firefox": 49505, "libdatachannel": 40410, "aiortc": 33623}
)

func capturedOffer(t testing.TB, peer string) string {
	text, err := os.ReadFile("../../../testdata/captures/" + peer + "-offer.sdp")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func split(sdp string) (candidates []string, rest string) {
	for line := range strings.Lines(sdp) {
		if strings.HasPrefix(line, "a=candidate:") {
			candidates = append(candidates, line)
		} else {
			rest += line
		}
	}
	return candidates, rest
}

func expectOnlyVia(t *testing.T, before, after string) {
	t.Helper()
	_, want := split(before)
	if candidates, rest := split(after); rest != want || len(candidates) != 1 || !strings.HasSuffix(candidates[0], " 198.51.100.1 7 typ host\r\n") {
		t.Errorf("got\n%s", after)
	}
}

func TestRedirectLeavesOnlyThePath(t *testing.T) {
	for peer, port := range capturedPorts {
		offer := capturedOffer(t, peer)
		got, origin, err := redirect(offer, testHost, testVia)
		if err != nil || origin != netip.AddrPortFrom(testHost, port) {
			t.Errorf("%s is at %v: %v", peer, origin, err)
		}
		expectOnlyVia(t, offer, got)
	}
	if _, origin, err := redirect(capturedOffer(t, "aiortc"), netip.MustParseAddr("127.0.0.1"), testVia); err == nil {
		t.Errorf("took %v, which is not on the host", origin)
	}
}

func FuzzRedirect(f *testing.F) {
	for peer := range capturedPorts {
		f.Add(capturedOffer(f, peer))
	}
	f.Fuzz(func(t *testing.T, sdp string) {
		if got, origin, err := redirect(sdp, testHost, testVia); err == nil {
			if expectOnlyVia(t, sdp, got); origin.Addr() != testHost {
				t.Errorf("the path would lead to %v", origin)
			}
		}
	})
}
