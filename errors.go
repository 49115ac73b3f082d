package datachannel

import (
	"crypto/tls"
	"errors"
	"fmt"
	"strconv"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/internal/auth"
	"github.com/datachannel/datachannel/internal/dtls"
)

var (
	// ErrUnreachable matches a failure to connect in which no peer answered, or it
	// stopped answering.
	ErrUnreachable = errors.New("no answer from the peer")

	// ErrRefused matches a failure to connect in which the peer answered, but shares
	// no transport or ALPN token with us, or takes no more connections.
	ErrRefused = errors.New("connection refused")
)

// AuthError is a failure to connect because a certificate was not accepted.
type AuthError struct {
	// Remote is whether the peer rejected ours. Otherwise we rejected the peer's.
	Remote bool

	// Err is the reason, which may be an error of crypto/x509.
	Err error
}

// Error says whose certificate was rejected, and quotes the reason.
func (e *AuthError) Error() string {
	// The reason may hold names from the peer's certificate.
	reason := strconv.Quote(fmt.Sprint(e.Err))
	if e.Remote {
		return "authentication failed: the peer rejected our certificate, or the lack of one: " + reason
	}
	return "authentication failed: the peer's certificate is not accepted: " + reason
}

// Unwrap returns Err.
func (e *AuthError) Unwrap() error { return e.Err }

// The TLS alerts that we tell apart (RFC 8446 §6, RFC 5246 §7.2).
const (
	alertNoCertificate         = 41
	alertBadCertificate        = 42
	alertCertificateUnknown    = 46
	alertUnknownCA             = 48
	alertAccessDenied          = 49
	alertDecryptError          = 51 // a wrong signature
	alertCertificateRequired   = 116
	alertNoApplicationProtocol = 120
)

// handshakeError turns the error of a QUIC or DTLS handshake into one of ours.
func handshakeError(err error) error {
	if rejection, ok := errors.AsType[*auth.Rejection](err); ok {
		return &AuthError{Err: rejection.Err}
	}
	if alert, ok := errors.AsType[*dtls.AlertError](err); ok {
		return alertError(alert.Code, alert.Remote, err)
	}
	if e, ok := errors.AsType[*quic.TransportError](err); ok {
		switch {
		case e.ErrorCode.IsCryptoError() && e.Remote:
			return alertError(uint8(e.ErrorCode), true, tls.AlertError(e.ErrorCode))
		case e.ErrorCode.IsCryptoError():
			return alertError(uint8(e.ErrorCode), false, err)
		case e.ErrorCode == quic.ConnectionRefused:
			return fmt.Errorf("%w: the peer is busy, is closing, or does not serve this transport", ErrRefused)
		case e.Remote:
			return fmt.Errorf("%w: %q", ErrRefused, err.Error())
		}
	}
	if e, ok := errors.AsType[*quic.ApplicationError](err); ok && e.Remote {
		return fmt.Errorf("%w: %q", ErrRefused, err.Error())
	}
	if _, ok := errors.AsType[*quic.VersionNegotiationError](err); ok {
		return fmt.Errorf("%w: %w", ErrRefused, err)
	}
	_, idle := errors.AsType[*quic.IdleTimeoutError](err)
	if _, slow := errors.AsType[*quic.HandshakeTimeoutError](err); slow || idle {
		return fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	return err
}

func alertError(code uint8, remote bool, err error) error {
	switch {
	case code == alertNoCertificate:
		return &AuthError{Remote: remote, Err: tls.AlertError(alertCertificateRequired)}
	case code >= alertBadCertificate && code <= alertCertificateUnknown,
		code == alertUnknownCA, code == alertAccessDenied, code == alertDecryptError, code == alertCertificateRequired:
		return &AuthError{Remote: remote, Err: err}
	case code == alertNoApplicationProtocol:
		return fmt.Errorf("%w: the peer speaks none of our ALPN tokens", ErrRefused)
	case remote:
		return fmt.Errorf("%w: the peer is busy, is closing, or does not serve this transport as we do (%w)", ErrRefused, err)
	default:
		return err
	}
}

func isAuthError(err error) bool {
	_, ok := errors.AsType[*AuthError](err)
	return ok
}
