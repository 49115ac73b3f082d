package datachannel

import (
	"crypto"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/auth"
	"github.com/datachannel/datachannel/internal/sdp"
)

// sctpPort is what browsers use, and the default of package sctp.
const sctpPort = 5000

// SDPError is an offer, an answer or a candidate that cannot be used.
type SDPError struct {
	// Field is what is missing or wrong, as in "a=fingerprint" or "line 7".
	Field string

	// Reason says how. The peer's text in it is quoted.
	Reason string
}

// Error names the field and the reason.
func (e *SDPError) Error() string { return "invalid SDP: " + e.Field + ": " + e.Reason }

func parseSDP(text string) (*sdp.Description, error) {
	d, err := sdp.Parse(text)
	if e, ok := errors.AsType[*sdp.Error](err); ok {
		return nil, &SDPError{e.Field, e.Reason}
	}
	return d, err
}

// terms is what the first offer and answer settle. Later ones cannot change it.
type terms struct {
	role channel.Role
	// token is the ALPN token of QDC, or empty for SCTP.
	token string
	peer  auth.Policy
	sctp  sctpTerms
}

func (t *terms) transport() channel.Transport {
	if t.token != "" {
		return channel.QDC
	}
	return channel.SCTP
}

// newTerms takes the peer's description, and our role if that leaves the choice.
func newTerms(remote *sdp.Description, role channel.Role, peer auth.Policy) (*terms, error) {
	switch remote.Setup {
	case sdp.Active:
		role = channel.Server
	case sdp.Passive:
		role = channel.Client
	}
	peer.Signalled = remote.Fingerprints
	if err := peer.CheckSignalled(); err != nil {
		return nil, handshakeError(err)
	}
	return &terms{role: role, peer: peer, sctp: sctpTerms{remote.Port, remote.MaxMessageSize}}, nil
}

// chooseTransport is the answerer's choice, by its own preference.
func (t *terms) chooseTransport(s *settings, offered []string) error {
	for _, transport := range s.Transports {
		if transport == channel.SCTP {
			return nil
		}
		if token, ok := alpn.Choose(s.acceptedTokens(), offered); ok {
			t.token = token
			return nil
		}
	}
	return fmt.Errorf("%w: only QDC is allowed, and the offer has none of the tokens %q in a=qdc-alpn", ErrRefused, s.acceptedTokens())
}

// takeTransport is the offerer's reading of that choice.
func (t *terms) takeTransport(s *settings, answered []string) error {
	switch {
	case len(answered) == 0 && s.has(channel.SCTP):
		return nil
	case len(answered) == 0:
		return fmt.Errorf("%w: only QDC is allowed, and the answer has no a=qdc-chosen", ErrRefused)
	case len(answered) > 1 || !s.has(channel.QDC) || !slices.Contains(s.offeredTokens(), answered[0]):
		return &SDPError{"a=qdc-chosen", fmt.Sprintf("%.80q is not one of the offered tokens", fmt.Sprint(answered))}
	default:
		t.token = answered[0]
		return nil
	}
}

// checkUnchanged refuses a later description that needs a new handshake. Its
// a=setup tells nothing: Firefox answers "active" to a restart, yet keeps its role.
func (t *terms) checkUnchanged(remote *sdp.Description) error {
	const reason = "changed since the first description: that takes a new connection"
	switch {
	case !slices.ContainsFunc(remote.Fingerprints, func(f auth.Fingerprint) bool { return slices.Contains(t.peer.Signalled, f) }):
		return &SDPError{"a=fingerprint", reason}
	case remote.Port != t.sctp.port:
		return &SDPError{"a=sctp-port", reason}
	case t.token != "" && !slices.Contains(remote.Tokens, t.token):
		return &SDPError{"a=qdc-alpn", reason}
	default:
		return nil
	}
}

func (t *terms) setup() string {
	if t.role == channel.Client {
		return sdp.Active
	}
	return sdp.Passive
}

func (t *terms) tokens() []string {
	if t.token == "" {
		return nil
	}
	return []string{t.token}
}

// newDescription returns what all of one connection's descriptions have in common.
func (s *settings) newDescription() sdp.Description {
	var id [8]byte
	_, _ = rand.Read(id[:])
	return sdp.Description{
		SessionID: fmt.Sprint(binary.BigEndian.Uint64(id[:]) >> 2), // below 2⁶³-1 (RFC 8829 §5.2.1)
		Sections:  []sdp.Section{sdp.DataSection()}, Bundle: true,
		Fingerprints: []auth.Fingerprint{auth.FingerprintOf(crypto.SHA256, s.Certificates[0].Certificate[0])},
		Port:         sctpPort, MaxMessageSize: s.Limits.MaxMessageSize,
	}
}

// answerTo makes local the answer to offer, but for ICE.
func (t *terms) answerTo(offer, local *sdp.Description) {
	// Audio and video are rejected, but for a section whose transport the data depends
	// on: that would take the data with it (RFC 8843 §7.3.3).
	kept := local.Tagged != local.Data && local.Tagged == offer.Tagged
	if local.Tagged = offer.Data; offer.BundleOnly || kept {
		local.Tagged = offer.Tagged
	}
	local.Version++
	local.Sections, local.Data, local.Bundle, local.Legacy = offer.Sections, offer.Data, offer.Bundle, offer.Legacy
	local.Setup, local.Tokens = t.setup(), t.tokens()
}

// signalled returns s with just the certificate whose fingerprint is in our SDP.
func (s *settings) signalled() *settings {
	first := *s
	first.Certificates = s.Certificates[:1]
	return &first
}
