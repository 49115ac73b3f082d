// Package roster says who meets whom: it reads the JSON file of implementations, and
// makes the pairs that are the rows of the matrix.
package roster

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/datachannel/datachannel/interop/internal/contract"
)

// OurName is the name of this library in the matrix.
const OurName = "ours"

// Implementation is an endpoint program.
type Implementation struct {
	Name        string
	Command     []string
	Dir         string // where Command runs
	Roles       []contract.Role
	Protocols   []contract.Protocol
	KnownFaults []KnownFault
}

// KnownFault is a failure that has been traced to an implementation.
type KnownFault struct {
	Cases []string

	// Reason matches the failure's reason, so that another failure of the same case is
	// not excused.
	Reason *regexp.Regexp

	// Evidence shows that the fault is this implementation's.
	Evidence string
}

// Party is an implementation in one role.
type Party struct {
	*Implementation
	Role     contract.Role
	Protocol contract.Protocol
}

// Pair is a row of the matrix. Client is the client or the offerer.
type Pair struct {
	Client, Server Party

	// Gateway puts "qdc gateway" between the two.
	Gateway bool

	// Echo, if set, is the address or URL of an echo server that runs already and
	// takes the place of Server. Fingerprint is its certificate's.
	Echo, Fingerprint string
}

// ICE reports whether the client connects by offer and answer.
func (p Pair) ICE() bool { return p.Client.Role == contract.Offerer }

// Protocol returns what must be spoken with the client, or Auto if that is left open.
func (p Pair) Protocol() contract.Protocol {
	if p.Client.Protocol == contract.Auto && p.Echo == "" {
		return p.Server.Protocol
	}
	return p.Client.Protocol
}

// Ends names the two ends, as in "ours → pion".
func (p Pair) Ends() string {
	if p.Echo != "" {
		return p.Client.Name + " → echo"
	}
	return p.Client.Name + " → " + p.Server.Name
}

// Via says how the ends are joined, as in "sctp over ICE".
func (p Pair) Via() string {
	via := string(p.Protocol())
	if p.ICE() {
		via += " over ICE"
	} else if p.Client.Protocol != p.Protocol() {
		via = "auto to " + via
	}
	if p.Gateway {
		via += ", gateway"
	}
	return via
}

// Name identifies the pair.
func (p Pair) Name() string { return fmt.Sprintf("%s (%s)", p.Ends(), p.Via()) }

// Excuse returns the known fault that explains a failure of the pair, if there is one.
func (p Pair) Excuse(testcase, reason string) (evidence string, ok bool) {
	for _, party := range []Party{p.Client, p.Server} {
		if party.Implementation == nil {
			continue
		}
		for _, f := range party.KnownFaults {
			if slices.Contains(f.Cases, testcase) && f.Reason.MatchString(reason) {
				return party.Name + ": " + f.Evidence, true
			}
		}
	}
	return "", false
}

// Ours returns this library as an implementation. qdc is the path of the command.
func Ours(qdc string) *Implementation {
	return &Implementation{Name: OurName, Command: []string{qdc, "interop", "endpoint"}}
}

// Own returns the pairs of ours with itself.
func Own(ours *Implementation) []Pair {
	var pairs []Pair
	for _, protocol := range contract.Protocols {
		pairs = append(pairs, direct(ours, ours, protocol))
	}
	fallback := direct(ours, ours, contract.Auto)
	fallback.Server.Protocol = contract.SCTP
	return append(pairs, fallback,
		overICE(ours, ours, contract.Draft), overICE(ours, ours, contract.SCTP), gateway(ours, contract.Client, ours))
}

// With returns the pairs of ours with other: every role that it has, in every protocol,
// and its SCTP through the gateway to our QDC.
func With(ours, other *Implementation) []Pair {
	var pairs []Pair
	for _, protocol := range other.Protocols {
		for _, role := range other.Roles {
			var p Pair
			switch role {
			case contract.Client:
				p = direct(other, ours, protocol)
			case contract.Server:
				p = direct(ours, other, protocol)
			case contract.Offerer:
				p = overICE(other, ours, protocol)
			case contract.Answerer:
				p = overICE(ours, other, protocol)
			}
			// A WebRTC stack meets our default, whose offer also names QDC.
			if protocol == contract.SCTP && role == contract.Offerer {
				p.Server.Protocol = contract.Auto
			} else if protocol == contract.SCTP && role == contract.Answerer {
				p.Client.Protocol = contract.Auto
			}
			pairs = append(pairs, p)
		}
	}
	for _, role := range []contract.Role{contract.Client, contract.Offerer} {
		if other.has(role, contract.SCTP) {
			pairs = append(pairs, gateway(other, role, ours))
		}
	}
	return pairs
}

// Among returns every pair that the implementations can form, each with itself too.
func Among(all []*Implementation) []Pair {
	var pairs []Pair
	for _, a := range all {
		for _, b := range all {
			for _, protocol := range a.Protocols {
				if a.has(contract.Client, protocol) && b.has(contract.Server, protocol) {
					pairs = append(pairs, direct(a, b, protocol))
				}
				if a.has(contract.Offerer, protocol) && b.has(contract.Answerer, protocol) {
					pairs = append(pairs, overICE(a, b, protocol))
				}
			}
		}
	}
	return pairs
}

// AgainstEcho returns the pair of our client with the echo server at target.
func AgainstEcho(ours *Implementation, protocol contract.Protocol, target, fingerprint string) Pair {
	role := contract.Client
	if strings.Contains(target, "://") {
		role = contract.Offerer
	}
	return Pair{Client: Party{ours, role, protocol}, Echo: target, Fingerprint: fingerprint}
}

func (i *Implementation) has(role contract.Role, protocol contract.Protocol) bool {
	return slices.Contains(i.Roles, role) && slices.Contains(i.Protocols, protocol)
}

func direct(client, server *Implementation, protocol contract.Protocol) Pair {
	return Pair{Client: Party{client, contract.Client, protocol}, Server: Party{server, contract.Server, protocol}}
}

func overICE(offerer, answerer *Implementation, protocol contract.Protocol) Pair {
	return Pair{Client: Party{offerer, contract.Offerer, protocol}, Server: Party{answerer, contract.Answerer, protocol}}
}

// gateway ends in qdc-04-ext, which has every type of channel that SCTP has.
func gateway(client *Implementation, role contract.Role, server *Implementation) Pair {
	return Pair{Client: Party{client, role, contract.SCTP}, Server: Party{server, contract.Server, contract.Ext}, Gateway: true}
}
