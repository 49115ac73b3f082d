package channel_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/datachannel/datachannel/channel"
)

func TestReliability(t *testing.T) {
	type view struct {
		reliable, timed, counted bool
		lifetime                 time.Duration
		retransmits              int
		text                     string
	}
	// As map keys they must differ too: a zero limit is not "unset".
	cases := map[channel.Reliability]view{
		{}:                            {reliable: true, text: "reliable"},
		channel.Lifetime(0):           {timed: true, text: "lifetime 0s"},
		channel.Lifetime(time.Second): {timed: true, lifetime: time.Second, text: "lifetime 1s"},
		channel.Retransmits(0):        {counted: true, text: "retransmits 0"},
		channel.Retransmits(3):        {counted: true, retransmits: 3, text: "retransmits 3"},
	}
	if len(cases) != 5 {
		t.Errorf("only %d of 5 values are distinct", len(cases))
	}
	for r, want := range cases {
		got := view{reliable: r.Reliable(), text: r.String()}
		got.lifetime, got.timed = r.Lifetime()
		got.retransmits, got.counted = r.Retransmits()
		if got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestNames(t *testing.T) {
	got := fmt.Sprint(channel.QDC, channel.SCTP, channel.Transport(0), channel.Binary, channel.Text)
	if want := "qdc sctp Transport(0) binary text"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
