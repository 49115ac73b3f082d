// Package contract holds what the runner and an endpoint agree on: the environment,
// the names of the cases, and the lines of JSON that pass between them. The manual's
// interop page says the same for other languages.
//
// An endpoint knows nothing of the cases. It obeys commands and reports events, so
// every verdict is the runner's.
package contract

import "slices"

// ExitUnsupported is the exit status of an endpoint that lacks what its case needs.
const ExitUnsupported = 127

// The environment of an endpoint.
const (
	EnvRole        = "ROLE"
	EnvCase        = "TESTCASE"
	EnvProtocol    = "PROTOCOL"
	EnvHost        = "HOST"
	EnvAddr        = "ADDR"
	EnvFingerprint = "FINGERPRINT"
	EnvCert        = "CERT"
	EnvKey         = "KEY"
	EnvKeyLog      = "SSLKEYLOGFILE"
)

// Role is how an endpoint gets its connection.
type Role string

// The roles. A client dials a server, and an offerer meets an answerer through ICE.
const (
	Client   Role = "client"
	Server   Role = "server"
	Offerer  Role = "offerer"
	Answerer Role = "answerer"
)

// Roles lists every role.
var Roles = []Role{Client, Server, Offerer, Answerer}

// Protocol is what an endpoint is to speak.
type Protocol string

// The protocols. Auto is plain QDC if the peer has it, and SCTP otherwise.
const (
	Draft  Protocol = "qdc-04"
	Ext    Protocol = "qdc-04-ext"
	Quicdc Protocol = "quicdc"
	SCTP   Protocol = "sctp"
	Auto   Protocol = "auto"
)

// Protocols lists every protocol.
var Protocols = []Protocol{Draft, Ext, Quicdc, SCTP, Auto}

// Feature is something that a case needs and an endpoint may lack.
type Feature string

// The features.
const (
	Text        Feature = "text messages"
	Lifetime    Feature = "channels with a lifetime"
	Retransmits Feature = "channels with a retransmission limit"
	Negotiated  Feature = "negotiated channels"
	Priority    Feature = "priorities"
)

// Case describes a test case.
type Case struct {
	Name    string  `json:"name"`
	Group   string  `json:"group"`
	Summary string  `json:"summary"`
	Needs   Feature `json:"needs,omitempty"`
}

// Handshake is the case that no endpoint may declare unsupported.
const Handshake = "handshake"

// Cases lists every case, in the order of the matrix.
var Cases = []Case{
	{Handshake, "Opening", "The ends connect over the expected transport, and a message crosses each way.", ""},
	{"open-client", "Opening", "The client opens a channel and sends at once.", ""},
	{"open-server", "Opening", "The server opens a channel and sends at once.", ""},
	{"label", "Opening", "Empty, long and non-ASCII labels and protocols arrive unchanged.", ""},
	{"many-channels", "Opening", "Each side opens 100 channels, and all carry messages.", ""},
	{"type-reliable", "Types", "Each side opens an ordered and an unordered reliable channel.", ""},
	{"type-lifetime", "Types", "Each side opens an ordered and an unordered channel with a lifetime.", Lifetime},
	{"type-retransmits", "Types", "Each side opens an ordered and an unordered channel with a retransmission limit.", Retransmits},
	{"negotiated", "Types", "Both sides open channels by ID, and nothing is announced.", Negotiated},
	{"binary", "Messages", "Binary messages of many sizes arrive intact.", ""},
	{"text", "Messages", "Text, empty text included, stays apart from binary.", Text},
	{"empty", "Messages", "Empty messages arrive, in their place.", ""},
	{"largest", "Messages", "256 KiB, if allowed, and the largest message that both sides take arrive intact.", ""},
	{"reordering", "Bad paths", "An ordered channel keeps its order while packets are reordered and duplicated.", ""},
	{"loss", "Bad paths", "Reliable channels lose nothing at 5% packet loss.", ""},
	{"expiry-lifetime", "Bad paths", "A lost message is given up after its lifetime, and the channel goes on.", Lifetime},
	{"expiry-retransmits", "Bad paths", "A lost message is not retransmitted at a limit of 0, and the channel goes on.", Retransmits},
	{"priority", "Bad paths", "On a slow path, priority 1024 gets at least twice the share of 128.", Priority},
	{"close", "Ending", "A close by the opener or by its peer completes on both sides.", ""},
	{"close-queued", "Ending", "What is queued when a channel is closed still arrives.", ""},
	{"reopen", "Ending", "Channels opened after others have closed work, whichever IDs they get.", ""},
	{"id-reuse", "Ending", "The ID of a closed channel serves a new one.", Negotiated},
	{"shutdown-client", "Ending", "The client shuts down with data queued. All of it arrives, and both sides end.", ""},
	{"shutdown-server", "Ending", "The server shuts down with data queued. All of it arrives, and both sides end.", ""},
	{"illegal", "Ending", "Each side ends the QUIC connection with an error on an illegal QDC message.", ""},
}

// FindCase returns the case of that name.
func FindCase(name string) (Case, bool) {
	i := slices.IndexFunc(Cases, func(c Case) bool { return c.Name == name })
	if i < 0 {
		return Case{}, false
	}
	return Cases[i], true
}
