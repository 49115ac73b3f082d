package sdp

import (
	"fmt"
	"slices"
	"strings"

	"github.com/datachannel/datachannel/internal/auth"
)

// MaxSize bounds a description: thirty times a browser's offer with audio and video.
const MaxSize = 256 << 10

// The values of a=setup, which says who starts the handshake (RFC 8842 §5).
const (
	ActPass = "actpass"
	Active  = "active"
	Passive = "passive"
)

const (
	// protoUDP is the protocol of a data section (RFC 8841 §4.1).
	protoUDP = "UDP/DTLS/SCTP"
	// protoLegacy has the port as its format, and a=sctpmap.
	protoLegacy = "DTLS/SCTP"
	dataFormat  = "webrtc-datachannel"
)

// Description is an offer or an answer. The fields after Tagged describe the data
// section.
type Description struct {
	// SessionID stays the same in all of one side's descriptions, and Version grows.
	SessionID string
	Version   uint64

	// Sections has every media section, and Data is the index of ours. Tagged is the
	// one whose transport it uses (RFC 8843 §7.2.1): itself, or audio or video, which
	// is then written as inactive. The others are written as rejected.
	Sections     []Section
	Data, Tagged int

	// BundleOnly means that the data section cannot do without the tagged one.
	Bundle, BundleOnly bool
	// Legacy is the a=sctpmap form of the drafts before RFC 8841.
	Legacy bool

	Ufrag, Pwd    string
	Lite, Trickle bool
	// Candidates each begin with "candidate:". Complete means that no more follow.
	Candidates []string
	Complete   bool

	// Fingerprints all have the strongest hash that was given (RFC 8122 §5.1).
	Fingerprints []auth.Fingerprint
	Setup        string

	Port uint16
	// MaxMessageSize is zero for no limit.
	MaxMessageSize int
	Tokens         []string
}

// Section is what an answer repeats of a media section.
type Section struct {
	Media, Proto, Format, Mid string
	// codec is the attributes that define Format, for a tagged section.
	codec []string
}

func (s Section) isRTP() bool { return strings.Contains(s.Proto, "RTP/") }

// DataSection returns the section of a first offer.
func DataSection() Section {
	return Section{Media: "application", Proto: protoUDP, Format: dataFormat, Mid: "0"}
}

// qdcAttribute lists ALPN tokens in an offer, and names the chosen one in an answer. The
// names differ because libdatachannel copies attributes that it does not know into its answer.
func (d *Description) qdcAttribute() string {
	if d.Setup == ActPass {
		return "qdc-alpn"
	}
	return "qdc-chosen"
}

// String returns the description as SDP.
func (d *Description) String() string {
	var b strings.Builder
	line := func(when bool, parts ...string) {
		if when {
			b.WriteString(strings.Join(parts, "") + "\r\n")
		}
	}
	line(true, "v=0\r\no=- ", d.SessionID, " ", fmt.Sprint(d.Version), " IN IP4 0.0.0.0\r\ns=-\r\nt=0 0")
	line(d.Bundle && d.Tagged == d.Data, "a=group:BUNDLE ", d.Sections[d.Data].Mid)
	line(d.Tagged != d.Data, "a=group:BUNDLE ", d.Sections[d.Tagged].Mid, " ", d.Sections[d.Data].Mid)
	line(d.Lite, "a=ice-lite")
	line(d.Trickle, "a=ice-options:trickle")
	port := fmt.Sprint(d.Port)
	for i, s := range d.Sections {
		data, tagged := i == d.Data, i == d.Tagged
		// Port 0 rejects a section, and 9 leaves the address to ICE (RFC 8829 §5.2.1).
		line(!data && !tagged, "m=", s.Media, " 0 ", s.Proto, " ", s.Format)
		line(!data && tagged, "m=", s.Media, " 9 ", s.Proto, " ", s.Format)
		line(data && !d.Legacy, "m=application 9 ", s.Proto, " ", dataFormat)
		line(data && d.Legacy, "m=application 9 ", s.Proto, " ", port)
		line(true, "c=IN IP4 0.0.0.0")
		line(s.Mid != "", "a=mid:", s.Mid)
		// Some stacks check these in a rejected section too.
		line(true, "a=ice-ufrag:", d.Ufrag, "\r\na=ice-pwd:", d.Pwd)
		for _, f := range d.Fingerprints {
			line(true, "a=fingerprint:", f.String())
		}
		line(true, "a=setup:", d.Setup)
		line(s.isRTP(), "a=inactive\r\na=rtcp-mux")
		if data {
			line(!d.Legacy, "a=sctp-port:", port)
			line(d.Legacy, "a=sctpmap:", port, " ", dataFormat, " 65535")
			line(true, "a=max-message-size:", fmt.Sprint(d.MaxMessageSize))
			line(len(d.Tokens) > 0, "a=", d.qdcAttribute(), ":", strings.Join(d.Tokens, " "))
		}
		if tagged {
			for _, attribute := range slices.Concat(s.codec, d.Candidates) {
				line(true, "a=", attribute)
			}
			line(d.Complete, "a=end-of-candidates")
		}
	}
	return b.String()
}
