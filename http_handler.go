package datachannel

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"mime"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/datachannel/datachannel/internal/sdp"
)

const sdpType = "application/sdp"

// OfferHandler passes offers to [Listener.Answer], as WHIP does (RFC 9725): a POST of
// application/sdp gets the answer with status 201.
//
// Otherwise the body says what is wrong, and the status is 400 for bad SDP, 401 for a
// wrong token, 403 for an origin or a fingerprint that is not allowed, 405 for another
// method, 406 if there is no common transport, 413 over 256 KiB, 415 for another media
// type, or 503 if the listener is closed or [Config.MaxHandshakes] answers wait for
// their peer.
type OfferHandler struct {
	// Listener answers the offers, and its Accept returns their connections.
	Listener *Listener

	// AllowOrigins lists the origins of other sites whose pages may post, such as
	// "https://example.com", or has "*" for all. The handler's own host always may.
	AllowOrigins []string

	// Token, if set, is demanded as "Authorization: Bearer" and the token.
	Token string
}

// ServeHTTP answers one offer, whatever the path.
func (h *OfferHandler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Cache-Control", "no-store")
	header.Add("Vary", "Origin")
	if origin := r.Header.Get("Origin"); origin != "" {
		if !h.allows(origin, r.Host) {
			http.Error(w, "this origin is not allowed", http.StatusForbidden)
			return
		}
		header.Set("Access-Control-Allow-Origin", origin)
	}
	if r.Method != http.MethodPost {
		header.Set("Allow", "OPTIONS, POST")
		if r.Method != http.MethodOptions {
			http.Error(w, "an offer must be posted", http.StatusMethodNotAllowed)
			return
		}
		header.Set("Accept-Post", sdpType)
		header.Set("Access-Control-Allow-Methods", "POST")
		header.Set("Access-Control-Allow-Headers", "Authorization, Content-Type")
		w.WriteHeader(http.StatusNoContent)
		return
	}
	if !h.authorized(r) {
		header.Set("WWW-Authenticate", "Bearer")
		http.Error(w, "the bearer token is missing or wrong", http.StatusUnauthorized)
		return
	}
	// No form can send this type, so no page can post without the browser asking first.
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != sdpType {
		http.Error(w, "the Content-Type must be "+sdpType, http.StatusUnsupportedMediaType)
		return
	}

	answer, err := h.answer(w, r)
	if err != nil {
		status := statusOf(err)
		if status == http.StatusServiceUnavailable {
			header.Set("Retry-After", "1")
		}
		http.Error(w, err.Error(), status)
		return
	}
	header.Set("Content-Type", sdpType)
	header.Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(http.StatusCreated)
	_, _ = io.WriteString(w, answer)
}

func (h *OfferHandler) answer(w http.ResponseWriter, r *http.Request) (string, error) {
	if h.Listener == nil {
		return "", errors.New("the OfferHandler has no Listener")
	}
	// A body that never ends must not hold its buffer for ever.
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(h.Listener.settings.HandshakeTimeout))
	offer, err := io.ReadAll(http.MaxBytesReader(w, r.Body, sdp.MaxSize))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return "", fmt.Errorf("the offer is over %d KiB: %w", sdp.MaxSize>>10, err)
	} else if err != nil {
		return "", &SDPError{"size", "the body did not arrive whole"}
	}
	return h.Listener.Answer(string(offer))
}

func statusOf(err error) int {
	_, tooLarge := errors.AsType[*http.MaxBytesError](err)
	_, invalid := errors.AsType[*SDPError](err)
	switch {
	case tooLarge:
		return http.StatusRequestEntityTooLarge
	case invalid:
		return http.StatusBadRequest
	case isAuthError(err):
		return http.StatusForbidden
	case errors.Is(err, errBusy), errors.Is(err, net.ErrClosed):
		return http.StatusServiceUnavailable
	case errors.Is(err, ErrRefused):
		return http.StatusNotAcceptable
	default:
		return http.StatusInternalServerError
	}
}

func (h *OfferHandler) allows(origin, host string) bool {
	// The scheme cannot be compared: a proxy may have ended TLS.
	if u, err := url.Parse(origin); err == nil && u.Host != "" && strings.EqualFold(u.Host, host) {
		return true
	}
	return slices.ContainsFunc(h.AllowOrigins, func(allowed string) bool {
		return allowed == "*" || strings.EqualFold(strings.TrimSuffix(allowed, "/"), origin)
	})
}

func (h *OfferHandler) authorized(r *http.Request) bool {
	if h.Token == "" {
		return true
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	// Hashes have one length, so the time taken tells nothing of the token's.
	got, want := sha256.Sum256([]byte(strings.TrimSpace(token))), sha256.Sum256([]byte(h.Token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1 && strings.EqualFold(scheme, "Bearer")
}
