package datachannel

import (
	"errors"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/datachannel/datachannel/channel"
)

func TestOfferHandler(t *testing.T) {
	offer := capturedOffer("chromium")
	padded := func(size int) string { return offer + strings.Repeat("\n", size-len(offer)) }
	type headers = map[string]string
	for name, c := range map[string]struct {
		cfg          Config
		handler      OfferHandler
		method, body string
		headers      headers
		status       int
		says         string
		replies      headers
	}{
		"offer":             {status: 201, says: "a=ice-lite", replies: headers{"Content-Type": "application/sdp"}},
		"type with charset": {headers: headers{"Content-Type": "Application/SDP; charset=utf-8"}, status: 201},
		"at the limit":      {body: padded(256 << 10), status: 201},
		"over the limit":    {body: padded(256<<10 + 1), status: 413, says: "256 KiB"},
		"missing field":     {body: strings.Replace(offer, "a=fingerprint", "a=x", 1), status: 400, says: "a=fingerprint: missing"},
		"markup": {body: "<script>\x1b[2J", status: 400, says: `"<script>\x1b[2J"`,
			replies: headers{"Content-Type": "text/plain; charset=utf-8", "X-Content-Type-Options": "nosniff"}},
		"form":           {headers: headers{"Content-Type": "text/plain"}, status: 415},
		"GET":            {method: "GET", status: 405, replies: headers{"Allow": "OPTIONS, POST"}},
		"own origin":     {headers: headers{"Origin": "http://example.com"}, status: 201},
		"other origin":   {headers: headers{"Origin": "http://example.com:81"}, status: 403, replies: headers{"Access-Control-Allow-Origin": ""}},
		"opaque origin":  {headers: headers{"Origin": "null"}, status: 403},
		"every origin":   {handler: OfferHandler{AllowOrigins: []string{"*"}}, headers: headers{"Origin": "https://a.example"}, status: 201},
		"similar origin": {handler: OfferHandler{AllowOrigins: []string{"https://a.example"}}, headers: headers{"Origin": "https://a.example.net"}, status: 403},
		"preflight": {handler: OfferHandler{AllowOrigins: []string{"https://a.example/"}, Token: "t"}, method: "OPTIONS",
			headers: headers{"Origin": "https://a.example"}, status: 204, replies: headers{"Access-Control-Allow-Origin": "https://a.example"}},
		"token":             {handler: OfferHandler{Token: "t"}, headers: headers{"Authorization": "bearer t"}, status: 201},
		"no token":          {handler: OfferHandler{Token: "t"}, status: 401, replies: headers{"WWW-Authenticate": "Bearer"}},
		"wrong token":       {handler: OfferHandler{Token: "t"}, headers: headers{"Authorization": "Bearer T"}, status: 401},
		"wrong scheme":      {handler: OfferHandler{Token: "t"}, headers: headers{"Authorization": "Basic t"}, status: 401},
		"wrong fingerprint": {cfg: Config{PeerFingerprints: []string{strings.Repeat("00", 32)}}, status: 403, says: "fingerprint"},
		"QDC only":          {cfg: Config{Transports: only(channel.QDC)}, status: 406, says: "a=qdc-alpn"},
	} {
		t.Run(name, func(t *testing.T) {
			c.handler.Listener = listenReally(t, "127.0.0.1:0", &c.cfg)
			if c.body == "" {
				c.body = offer
			}
			if c.method == "" {
				c.method = "POST"
			}
			w := request(&c.handler, c.method, c.body, c.headers)
			if w.Code != c.status || !strings.Contains(w.Body.String(), c.says) {
				t.Errorf("got %d %s; want %d with %q", w.Code, w.Body, c.status, c.says)
			}
			for key, want := range c.replies {
				if got := w.Header().Get(key); got != want {
					t.Errorf("%s is %q, want %q", key, got, want)
				}
			}
		})
	}
}

func request(h http.Handler, method, body string, headers map[string]string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(method, "/offer", strings.NewReader(body)), httptest.NewRecorder()
	r.Header.Set("Content-Type", "application/sdp")
	for key, value := range headers {
		r.Header.Set(key, value)
	}
	h.ServeHTTP(w, r)
	return w
}

func TestOfferHandlerLimitsPendingOffers(t *testing.T) {
	l, offer := listenReally(t, "127.0.0.1:0", nil), capturedOffer("firefox")
	statuses := map[int]int{}
	for range 1500 {
		statuses[request(&OfferHandler{Listener: l}, "POST", offer, nil).Code]++
	}
	if statuses[201] != 1024 || statuses[503] != 1500-1024 {
		t.Errorf("got %v", statuses)
	}
	converse(t, dialReally(t, l.Addr().String(), pinned(l)), accept(t, l))
}

func TestDialURL(t *testing.T) {
	l := listenReally(t, "127.0.0.1:0", nil)
	plain := httptest.NewServer(&OfferHandler{Listener: l})
	defer plain.Close()
	secure := httptest.NewUnstartedServer(&OfferHandler{Listener: l, Token: "secret"})
	secure.Config.ErrorLog = log.New(io.Discard, "", 0)
	secure.StartTLS()
	defer secure.Close()

	eachTransport(t, func(t *testing.T, transport channel.Transport) {
		cfg := &Config{Transports: only(transport), ICE: loopbackICE}
		client := closeLater(t, must(DialURL(testContext(t), plain.URL, cfg)))
		server := accept(t, l)
		if transfer(t, server, client, 4<<20, nil); server.Info().Transport != transport {
			t.Errorf("got %v", server.Info().Transport)
		}
		withToken := OfferClient{HTTPClient: secure.Client(), Token: "secret"}
		converse(t, closeLater(t, must(withToken.Dial(testContext(t), secure.URL, cfg))), accept(t, l))
	})

	cfg := &Config{ICE: loopbackICE}
	if _, err := (&OfferClient{HTTPClient: secure.Client()}).Dial(t.Context(), secure.URL, cfg); !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), "token") {
		t.Errorf("without the token: %v", err)
	}
	if _, err := DialURL(t.Context(), secure.URL, cfg); !isAuthError(err) {
		t.Errorf("with an unknown CA: %v", err)
	}
	if _, err := DialURL(t.Context(), plain.URL, &Config{ICE: loopbackICE, PeerFingerprints: []string{strings.Repeat("00", 32)}}); !isAuthError(err) {
		t.Errorf("with a wrong fingerprint: %v", err)
	}
}

// canned answers every request itself, so that no URL leads anywhere.
type canned struct {
	status   int
	body     io.Reader
	requests int
}

func (c *canned) RoundTrip(*http.Request) (*http.Response, error) {
	c.requests++
	return &http.Response{StatusCode: c.status, Header: http.Header{"Location": {"http://other.example/"}}, Body: io.NopCloser(c.body)}, nil
}

func TestOfferClientGuards(t *testing.T) {
	for says, c := range map[string]struct {
		url      string
		reply    canned
		requests int
	}{
		"plain http":       {"http://peer.example/offer", canned{}, 0},
		"must begin":       {"ftp://peer.example/offer", canned{}, 0},
		"status 307":       {"https://peer.example/offer", canned{status: 307, body: strings.NewReader("")}, 1},
		`"\x1b[2J"`:        {"https://peer.example/offer", canned{status: 500, body: strings.NewReader("\x1b[2J")}, 1},
		"over the limit":   {"https://peer.example/offer", canned{status: 201, body: rand.NewChaCha8([32]byte{})}, 1},
		"invalid SDP: v=:": {"https://peer.example/offer", canned{status: 200, body: strings.NewReader("<html>")}, 1},
	} {
		client := OfferClient{HTTPClient: &http.Client{Transport: &c.reply}}
		_, err := client.Dial(t.Context(), c.url, &Config{ICE: loopbackICE})
		if err == nil || !strings.Contains(err.Error(), says) || c.reply.requests != c.requests {
			t.Errorf("got %v after %d requests, want %s", err, c.reply.requests, says)
		}
	}
}
