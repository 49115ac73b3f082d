// Package cases has the script of each case that package contract names. Package
// session checks every message that arrives, so a script says only what is special.
package cases

import (
	"fmt"
	"slices"

	"github.com/datachannel/datachannel/interop/internal/contract"
	"github.com/datachannel/datachannel/interop/internal/roster"
	"github.com/datachannel/datachannel/interop/internal/session"
)

type script struct {
	run func(*session.Session)

	// applies says whether the case has a meaning for a pair. Nil means always.
	applies func(roster.Pair) bool
}

var scripts = map[string]script{
	contract.Handshake:   {connected(handshake), nil},
	"open-client":        {connected(sendAtOnce(client)), nil},
	"open-server":        {connected(sendAtOnce(server)), twoSided},
	"label":              {connected(labels), twoSided},
	"many-channels":      {connected(manyChannels), nil},
	"type-reliable":      {connected(types(contract.Options{})), nil},
	"type-lifetime":      {connected(types(lifetime(20_000))), nil},
	"type-retransmits":   {connected(types(retransmits(0), retransmits(5))), nil},
	"negotiated":         {connected(negotiated), endToEnd},
	"binary":             {connected(binary), nil},
	"text":               {connected(text), nil},
	"empty":              {connected(empty), nil},
	"largest":            {connected(largest), nil},
	"reordering":         {connected(reordering), nil},
	"loss":               {connected(loss), nil},
	"expiry-lifetime":    {connected(expiry(lifetime(100))), nil},
	"expiry-retransmits": {connected(expiry(retransmits(0))), nil},
	"priority":           {connected(priority), twoSided},
	"close":              {connected(closing), nil},
	"close-queued":       {connected(closeQueued), twoSided},
	"reopen":             {connected(reopen), nil},
	"id-reuse":           {connected(idReuse), endToEnd},
	"shutdown-client":    {connected(shutdown(client)), twoSided},
	"shutdown-server":    {connected(shutdown(server)), twoSided},
	"illegal":            {illegal, directQDC},
}

// Script returns the script of a case, unless that has no meaning for the pair.
func Script(name string, pair roster.Pair) (func(*session.Session), bool) {
	s, ok := scripts[name]
	return s.run, ok && (s.applies == nil || s.applies(pair))
}

// twoSided leaves out an echo server, which takes no commands and reports nothing.
func twoSided(p roster.Pair) bool { return p.Echo == "" }

// endToEnd leaves out a gateway too: it is not a party to what is agreed out of band.
func endToEnd(p roster.Pair) bool { return twoSided(p) && !p.Gateway }

func directQDC(p roster.Pair) bool { return endToEnd(p) && !p.ICE() && p.Protocol() != contract.SCTP }

func connected(run func(*session.Session)) func(*session.Session) {
	return func(s *session.Session) {
		if s.Connect(); !s.Failed() {
			run(s)
		}
	}
}

// pick chooses a side.
type pick func(*session.Session) *session.Side

func client(s *session.Session) *session.Side { return s.Client }
func server(s *session.Session) *session.Side { return s.Server }

func lifetime(ms uint32) contract.Options   { return contract.Options{MaxPacketLifeTime: &ms} }
func retransmits(n uint32) contract.Options { return contract.Options{MaxRetransmits: &n} }

func unordered(o contract.Options) contract.Options {
	o.Ordered = new(false)
	return o
}

// open opens a channel, and waits until both sides have it.
func open(s *session.Session, side *session.Side, name string, options contract.Options) *session.Channel {
	c := s.Open(side, label(side, name), options)
	s.AwaitOpen()
	return c
}

func label(opener *session.Side, name string) string {
	return fmt.Sprintf("%s's %s", opener.Role(), name)
}

// exchange has each side send messages of these sizes on each channel, and waits for them.
func exchange(s *session.Session, sizes []int, channels ...*session.Channel) {
	for _, c := range channels {
		for _, side := range s.Sides() {
			s.SendRandom(side, c, sizes...)
		}
	}
	s.AwaitMessages()
}

// few is enough to show that a channel works and keeps its order.
var few = []int{20, 300, 900}

func times(n int, sizes ...int) []int { return slices.Repeat(sizes, n) }
