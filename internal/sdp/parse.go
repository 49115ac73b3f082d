package sdp

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/datachannel/datachannel/internal/auth"
)

const (
	// defaultMaxMessageSize holds when a=max-message-size is absent (RFC 8841 §6.1).
	defaultMaxMessageSize = 64 << 10
	// maxFingerprints allows a few certificates, each with every hash.
	maxFingerprints = 32
)

// Parse reads a description that has a data section. Its errors are [*Error].
func Parse(text string) (*Description, error) {
	blocks, err := split(text)
	if err != nil {
		return nil, err
	}
	session, media := blocks[0], blocks[1:]
	if len(session.head) != 6 || !isWord(session.head[1]) {
		return nil, &Error{"o=", "missing, or without its six fields"}
	}
	d := &Description{SessionID: session.head[1]}
	d.Version, _ = strconv.ParseUint(session.head[2], 10, 64)
	if err := d.parseSections(media); err != nil {
		return nil, err
	}

	// In a bundle, the transport may be described in its first section only.
	data := media[d.Data]
	transport := scope{data, session}
	d.Tagged, d.BundleOnly = d.Data, scope{data}.has("bundle-only")
	for _, group := range session.attributes["group"] {
		mids := strings.Fields(group)
		if len(mids) > 1 && mids[0] == "BUNDLE" && slices.Contains(mids[1:], d.Sections[d.Data].Mid) {
			d.Bundle = true
			if i := slices.IndexFunc(d.Sections, func(s Section) bool { return s.Mid == mids[1] }); i >= 0 {
				transport = scope{data, media[i], session}
				if d.Sections[i].isRTP() && media[i].head[1] != "0" {
					d.Tagged, d.Sections[i].codec = i, codec(media[i])
				}
			}
			break
		}
	}
	if err := d.parseICE(transport); err != nil {
		return nil, err
	}
	if err := d.parseHandshake(transport); err != nil {
		return nil, err
	}
	if err := d.parseSCTP(data); err != nil {
		return nil, err
	}
	return d, nil
}

// codec returns the attributes that define a section's first format.
func codec(b *block) (attributes []string) {
	for _, name := range []string{"rtpmap", "fmtp"} {
		for _, value := range b.attributes[name] {
			if format, rest, _ := strings.Cut(value, " "); format == b.head[3] && isWord(rest) {
				attributes = append(attributes, name+":"+value)
				break
			}
		}
	}
	return attributes
}

func (d *Description) parseSections(media []*block) error {
	d.Data = -1
	reason := `no data section ("m=application 9 UDP/DTLS/SCTP webrtc-datachannel"): a browser adds one at createDataChannel`
	for i, b := range media {
		if len(b.head) < 4 || !isWord(b.head[0]) || !isWord(b.head[2]) || !isWord(b.head[3]) {
			return wrong("m=", strings.Join(b.head, " "), "lacks its media, port, protocol or format")
		}
		s := Section{Media: b.head[0], Proto: b.head[2], Format: b.head[3]}
		if own := (scope{b}); own.has("mid") {
			var err error
			if s.Mid, err = own.one("mid"); err != nil {
				return err
			}
			if !isWord(s.Mid) || slices.ContainsFunc(d.Sections, func(other Section) bool { return other.Mid == s.Mid }) {
				return wrong("a=mid", s.Mid, "is not a token, or names two sections")
			}
		}
		d.Sections = append(d.Sections, s)

		if d.Data >= 0 || s.Media != "application" || !strings.HasSuffix(s.Proto, protoLegacy) {
			continue
		}
		port, err := strconv.ParseUint(b.head[1], 10, 16)
		switch {
		case err != nil:
			return wrong("m=", b.head[1], "is not a port")
		case port == 0 && !(scope{b}).has("bundle-only"):
			reason = "the data section is rejected: its port is 0"
		default:
			d.Data = i
		}
	}
	if d.Data < 0 {
		return &Error{"m=", reason}
	}
	return nil
}

func (d *Description) parseICE(s scope) (err error) {
	// RFC 8839 §5.4. The colon would split the user name of a check wrongly.
	if d.Ufrag, err = s.one("ice-ufrag"); err != nil {
		return err
	} else if len(d.Ufrag) < 4 || !isWord(d.Ufrag) || strings.Contains(d.Ufrag, ":") {
		return wrong("a=ice-ufrag", d.Ufrag, "is not 4 to 256 letters and digits")
	}
	if d.Pwd, err = s.one("ice-pwd"); err != nil {
		return err
	} else if len(d.Pwd) < 22 || !isWord(d.Pwd) {
		return &Error{"a=ice-pwd", "not 22 to 256 letters and digits"}
	}
	d.Lite, d.Complete = s.has("ice-lite"), s.has("end-of-candidates")
	for _, options := range s.all("ice-options") {
		d.Trickle = d.Trickle || strings.Contains(options, "trickle")
	}
	for _, c := range s.all("candidate") {
		fields := strings.Fields(c)
		if len(fields) < 8 {
			return wrong("a=candidate", c, "does not have the eight fields of RFC 8839 §5.1")
		}
		if i := slices.IndexFunc(fields, func(f string) bool { return !isWord(f) }); i >= 0 {
			return wrong("a=candidate", fields[i], "is too long, or not printable ASCII")
		}
		d.Candidates = append(d.Candidates, "candidate:"+strings.Join(fields, " "))
	}
	return nil
}

func (d *Description) parseHandshake(s scope) (err error) {
	if len(s.all("fingerprint")) > maxFingerprints {
		return &Error{"a=fingerprint", "more than " + strconv.Itoa(maxFingerprints)}
	}
	for _, text := range s.all("fingerprint") {
		f, err := auth.ParseFingerprint(text)
		switch {
		case errors.Is(err, auth.ErrWeakHash):
		case err != nil:
			return wrong("a=fingerprint", text, "is "+err.Error())
		case d.Fingerprints == nil || f.Hash.Size() > d.Fingerprints[0].Hash.Size():
			d.Fingerprints = []auth.Fingerprint{f}
		case f.Hash == d.Fingerprints[0].Hash:
			d.Fingerprints = append(d.Fingerprints, f)
		}
	}
	if !s.has("fingerprint") {
		return &Error{"a=fingerprint", "missing"}
	} else if d.Fingerprints == nil {
		return &Error{"a=fingerprint", auth.ErrWeakHash.Error()}
	}
	if d.Setup, err = s.one("setup"); err != nil {
		return err
	}
	if d.Setup = strings.ToLower(d.Setup); d.Setup != ActPass && d.Setup != Active && d.Setup != Passive {
		return wrong("a=setup", d.Setup, "is not actpass, active or passive")
	}
	return nil
}

func (d *Description) parseSCTP(data *block) error {
	s, format := scope{data}, d.Sections[d.Data].Format
	field, port := "a=sctp-port", ""
	var err error
	if d.Legacy = format != dataFormat; d.Legacy {
		if _, err := strconv.Atoi(format); err != nil {
			return wrong("m=", format, "is not "+dataFormat)
		}
		field, port = "a=sctpmap", format
		mapping, err := s.one("sctpmap")
		if err != nil {
			return err
		}
		if f := strings.Fields(mapping); len(f) < 2 || f[0] != port || f[1] != dataFormat {
			return wrong(field, mapping, "does not map port "+port+" of m= to "+dataFormat)
		}
	}
	if !d.Legacy || s.has("sctp-port") {
		if port, err = s.one("sctp-port"); err != nil {
			return err
		} else if d.Legacy && port != format {
			return wrong("a=sctp-port", port, "contradicts a=sctpmap")
		}
	}
	n, err := strconv.ParseUint(port, 10, 16)
	if err != nil || n == 0 {
		return wrong(field, port, "is not a port from 1 to 65535")
	}
	d.Port, d.MaxMessageSize = uint16(n), defaultMaxMessageSize

	if s.has("max-message-size") {
		text, err := s.one("max-message-size")
		if err != nil {
			return err
		}
		size, err := strconv.ParseUint(text, 10, 64)
		if err != nil && !errors.Is(err, strconv.ErrRange) {
			return wrong("a=max-message-size", text, "is not a number of bytes")
		}
		d.MaxMessageSize = int(min(size, math.MaxInt))
	}
	for _, tokens := range s.all(d.qdcAttribute()) {
		for token := range strings.FieldsSeq(tokens) {
			if !isWord(token) {
				return wrong("a="+d.qdcAttribute(), token, "is not a token")
			}
			d.Tokens = append(d.Tokens, token)
		}
	}
	return nil
}
