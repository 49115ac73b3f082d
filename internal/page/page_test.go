package page

import (
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

func TestRoutes(t *testing.T) {
	defer goleak.VerifyNone(t)
	offers := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusCreated) })
	s, err := Listen("127.0.0.1:0", offers, []string{"https://friend.example/"}, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	for _, c := range []struct {
		method, path, origin string
		status               int
		contentType          string
	}{
		{"GET", "/", "", 200, "text/html"},
		{"GET", "/app.js", "", 200, "text/javascript"},
		{"GET", "/style.css", "", 200, "text/css"},
		{"GET", "/icon.svg", "", 200, "image/svg+xml"},
		{"GET", "/%2e%2e/page.go", "", 404, ""},
		{"POST", "/", "", 405, ""},
		{"POST", "/offer", "", 201, ""},
		{"POST", "/offer", "http://localhost:1", 201, ""},
		{"POST", "/offer", "http://[::1]:1", 201, ""},
		{"POST", "/offer", "https://friend.example", 201, ""},
		{"POST", "/offer", "http://rebound.example", 403, ""},
	} {
		req, _ := http.NewRequest(c.method, "http://"+s.Addr().String()+c.path, nil)
		req.Header.Set("Origin", c.origin)
		resp, err := client.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(resp.Body)
		resp.Body.Close()
		if resp.StatusCode != c.status || !strings.HasPrefix(resp.Header.Get("Content-Type"), c.contentType) {
			t.Errorf("%+v: got %s, %v: %.80s", c, resp.Status, resp.Header, body)
		}
		if c.status == 200 && !strings.Contains(resp.Header.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%s has no policy", c.path)
		}
	}
}
