// Package alpn makes, parses and chooses the TLS application protocol tokens of
// QUIC Data Channels (draft-engelbart-quic-data-channels §2.1).
//
// A token is "qdc", the number of a draft, and for an incompatible experiment its
// name: "qdc-04", "qdc-04-ext". A connection shared with RTP over QUIC has
// "roq-qdc-mux" in place of "qdc".
package alpn

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const (
	// Draft is plain QDC.
	Draft = "qdc-04"

	// Ext is QDC with this library's extensions.
	Ext = "qdc-04-" + ExtExperiment

	// RoQMux is plain QDC on a connection shared with RTP over QUIC.
	RoQMux = "roq-qdc-mux-04"

	// ExtExperiment is the name of the experiment in Ext.
	ExtExperiment = "ext"
)

const (
	plainName = "qdc"
	muxName   = "roq-qdc-mux"
	maxLength = 255 // RFC 7301 §3.1
)

// Token is a QDC token in parts.
type Token struct {
	// RoQ is whether the connection is shared with RTP over QUIC.
	RoQ bool

	// Draft is the draft's number, from 0 to 99.
	Draft int

	// Experiment names an incompatible variant, or is empty.
	Experiment string
}

// String returns the token as it is sent.
func (t Token) String() string {
	name := plainName
	if t.RoQ {
		name = muxName
	}
	s := fmt.Sprintf("%s-%02d", name, t.Draft)
	if t.Experiment != "" {
		s += "-" + t.Experiment
	}
	return s
}

// Parse splits a QDC token into its parts.
func Parse(token string) (Token, error) {
	if err := checkText(token); err != nil {
		return Token{}, err
	}
	if token == plainName || token == muxName {
		return Token{}, fmt.Errorf("ALPN token %q is reserved for the final RFC: name a draft, as in %q", token, token+"-04")
	}
	rest, roq := strings.CutPrefix(token, muxName+"-")
	plain := false
	if !roq {
		rest, plain = strings.CutPrefix(token, plainName+"-")
	}
	number, experiment, named := strings.Cut(rest, "-")
	draft, err := strconv.ParseUint(number, 10, 8)
	if !roq && !plain || err != nil || len(number) != 2 || named && experiment == "" {
		return Token{}, fmt.Errorf("ALPN token %q is not of the form qdc-NN or qdc-NN-experiment", token)
	}
	return Token{RoQ: roq, Draft: int(draft), Experiment: experiment}, nil
}

// Check returns nil if data channels may run under token. That is so for a QDC
// token, and for a token of the application's own, such as "roq-09", since some
// implementations have none. What only resembles a QDC token is an error.
func Check(token string) error {
	for _, name := range [...]string{plainName, muxName} {
		if token == name || strings.HasPrefix(token, name+"-") {
			_, err := Parse(token)
			return err
		}
	}
	return checkText(token)
}

func checkText(token string) error {
	if len(token) == 0 || len(token) > maxLength {
		return fmt.Errorf("ALPN token has %d bytes: it must have 1 to %d", len(token), maxLength)
	}
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return fmt.Errorf("ALPN token %q must be printable ASCII without spaces", token)
	}
	return nil
}

// Choose returns the first of our tokens that the peer has too.
func Choose(ours, theirs []string) (string, bool) {
	for _, token := range ours {
		if slices.Contains(theirs, token) {
			return token, true
		}
	}
	return "", false
}
