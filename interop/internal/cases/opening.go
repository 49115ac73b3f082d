package cases

import (
	"fmt"
	"strings"

	"github.com/datachannel/datachannel/interop/internal/contract"
	"github.com/datachannel/datachannel/interop/internal/session"
)

func handshake(s *session.Session) {
	exchange(s, []int{32}, open(s, s.Client, "channel", contract.Options{}))
}

// sendAtOnce does not wait for the peer, so data may travel with the announcement.
func sendAtOnce(opener pick) func(*session.Session) {
	return func(s *session.Session) {
		c := s.Open(opener(s), label(opener(s), "channel"), contract.Options{})
		s.SendRandom(opener(s), c, few...)
		exchange(s, few, c)
	}
}

func labels(s *session.Session) {
	channels := []*session.Channel{s.Open(s.Client, "", contract.Options{})}
	for _, side := range s.Sides() {
		for _, c := range []struct{ label, protocol string }{
			{"chat", "chat.example.v1"},
			{`<b>"quoted"</b> & \`, ""},
			{"Grüße, 世界 🙂", "protocole-é"},
			{strings.Repeat("long ", 400), strings.Repeat("p", 1000)}, // more than a packet
		} {
			channels = append(channels, s.Open(side, label(side, c.label), contract.Options{Protocol: c.protocol}))
		}
	}
	exchange(s, []int{32}, channels...)
}

func manyChannels(s *session.Session) {
	var channels []*session.Channel
	for i := range 100 {
		for _, side := range s.Sides() {
			channels = append(channels, s.Open(side, label(side, fmt.Sprint(i)), contract.Options{}))
		}
	}
	exchange(s, []int{32, 200}, channels...)
	s.Notef("%d channels", len(channels))
}

// types demands every message whatever the type, since the path is clean and idle.
func types(policies ...contract.Options) func(*session.Session) {
	return func(s *session.Session) {
		for _, side := range s.Sides() {
			for _, policy := range policies {
				for _, options := range []contract.Options{policy, unordered(policy)} {
					exchange(s, few, open(s, side, options.Kind(), options))
				}
			}
		}
	}
}

func agreed(id uint64) contract.Options { return contract.Options{Negotiated: true, ID: &id} }

// negotiated takes an ID of each parity. An announcement would show up as a second report.
func negotiated(s *session.Session) {
	exchange(s, few, open(s, s.Client, "even", agreed(40)), open(s, s.Client, "odd", unordered(agreed(41))))
}
