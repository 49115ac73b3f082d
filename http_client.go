package datachannel

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/sdp"
)

// DialURL is [OfferClient.Dial] with the defaults.
func DialURL(ctx context.Context, rawURL string, cfg *Config) (channel.Conn, error) {
	return new(OfferClient).Dial(ctx, rawURL, cfg)
}

// OfferClient connects by posting an offer to an [OfferHandler], or to any server
// that answers in the same way.
type OfferClient struct {
	// HTTPClient posts the offer. The default uses no proxy, and trusts the system's
	// roots. Redirects are never followed.
	HTTPClient *http.Client

	// Token, if set, is sent as a bearer token.
	Token string
}

// Dial posts an offer to rawURL and connects as the answer says.
//
// The answer's fingerprint authenticates the peer, so it must come by https or from
// this machine. Any other URL needs [Config.PeerFingerprints] or RootCAs, which the
// peer's own certificate must then satisfy, or InsecureSkipVerify.
func (c *OfferClient) Dial(ctx context.Context, rawURL string, cfg *Config) (channel.Conn, error) {
	u, err := url.Parse(rawURL)
	if err != nil {
		return nil, err
	}
	conn, err := c.dial(ctx, u, cfg)
	if err != nil {
		return nil, fmt.Errorf("dial %s: %w", u.Redacted(), err)
	}
	return conn, nil
}

func (c *OfferClient) dial(ctx context.Context, u *url.URL, cfg *Config) (conn channel.Conn, err error) {
	var config Config
	if cfg != nil {
		config = *cfg
	}
	config.ICE.Trickle = false // there is only this one request
	if config.ServerName == "" {
		config.ServerName = u.Hostname()
	}
	ip, _ := netip.ParseAddr(u.Hostname())
	local := ip.IsLoopback() || strings.EqualFold(u.Hostname(), "localhost")
	switch {
	case u.Scheme != "http" && u.Scheme != "https":
		return nil, errors.New("the URL must begin with http:// or https://")
	case u.Scheme == "http" && !local && len(config.PeerFingerprints) == 0 && config.RootCAs == nil && !config.InsecureSkipVerify:
		return nil, errors.New("plain http cannot authenticate the peer: use https, or give its fingerprint or CA")
	}

	p, err := newPeer(&config, local)
	if err != nil {
		return nil, err
	}
	p.toServer = true
	defer func() {
		if err != nil {
			_ = p.Close()
		}
	}()
	offer, err := p.Offer(ctx)
	if err != nil {
		return nil, err
	}
	postCtx, cancel := p.settings.handshakeContext(ctx)
	defer cancel()
	answer, err := c.post(postCtx, u, offer)
	if err != nil {
		return nil, err
	}
	if err := p.SetAnswer(answer); err != nil {
		return nil, err
	}
	return p.Connect(ctx)
}

func (c *OfferClient) post(ctx context.Context, u *url.URL, offer string) (string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, u.String(), strings.NewReader(offer))
	if err != nil {
		return "", err
	}
	req.Header.Set("Content-Type", sdpType)
	if c.Token != "" {
		req.Header.Set("Authorization", "Bearer "+c.Token)
	}
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	if c.HTTPClient != nil {
		client = *c.HTTPClient
	}
	// A redirect could lead from https to http.
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	resp, err := client.Do(req)
	if err != nil {
		return "", postError(ctx, err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, sdp.MaxSize+1))
	if err != nil {
		return "", postError(ctx, err)
	}
	if resp.StatusCode != http.StatusCreated && resp.StatusCode != http.StatusOK {
		return "", fmt.Errorf("%w: HTTP status %d: %.300q", ErrRefused, resp.StatusCode, strings.TrimSpace(string(body)))
	}
	return string(body), nil
}

func postError(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if e, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return &AuthError{Err: e.Err}
	}
	if e, ok := errors.AsType[*net.OpError](err); ok && e.Op == "dial" {
		return fmt.Errorf("%w: %w", ErrUnreachable, e.Err)
	}
	return err
}
