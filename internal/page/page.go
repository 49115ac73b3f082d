// Package page is the web server of qdc serve and qdc gateway: offers at /offer, and at
// / a page on which a browser can try the connection. The page is plain HTML, CSS and
// JavaScript in static/, and loads nothing from elsewhere.
package page

import (
	"embed"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync"
	"time"
)

//go:embed static
var static embed.FS

// With Trusted Types and no policy, no string can become markup.
const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
	"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
	"require-trusted-types-for 'script'; trusted-types 'none'"

// Package mime would ask the system, which on Windows may call a script plain text.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Server is a running web server.
type Server struct {
	listener net.Listener
	server   http.Server
	serving  sync.WaitGroup
}

// Listen serves the page and offers at addr. origins are those that offers allows.
func Listen(addr string, offers http.Handler, origins []string, log *slog.Logger) (*Server, error) {
	l, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, err
	}
	if tcp, ok := l.Addr().(*net.TCPAddr); ok && tcp.IP.IsLoopback() {
		offers = localOnly(offers, origins)
	}
	mux := http.NewServeMux()
	mux.Handle("/offer", offers)
	mux.HandleFunc("/", serveFile)
	s := &Server{listener: l, server: http.Server{
		Handler: mux, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: time.Minute, MaxHeaderBytes: 64 << 10,
	}}
	s.serving.Go(func() { _ = s.server.Serve(l) })
	return s, nil
}

// Addr returns the address that the server is bound to.
func (s *Server) Addr() net.Addr { return s.listener.Addr() }

// Close stops the server at once.
func (s *Server) Close() {
	_ = s.server.Close()
	s.serving.Wait()
}

func serveFile(w http.ResponseWriter, r *http.Request) {
	name := r.URL.Path
	if name == "/" {
		name = "/index.html"
	}
	body, err := fs.ReadFile(static, "static"+name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	header := w.Header()
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		header.Set("Allow", "GET, HEAD")
		http.Error(w, "offers go to /offer", http.StatusMethodNotAllowed)
		return
	}
	header.Set("Content-Type", contentTypes[path.Ext(name)])
	header.Set("Content-Security-Policy", contentSecurityPolicy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cache-Control", "no-cache")
	_, _ = w.Write(body)
}

// localOnly keeps out a site that points its own name at loopback (DNS rebinding), and
// whose pages would then pass for ours.
func localOnly(offers http.Handler, origins []string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		origin := r.Header.Get("Origin")
		allowed := func(o string) bool { return o == "*" || strings.EqualFold(strings.TrimSuffix(o, "/"), origin) }
		if origin != "" && !isLocal(origin) && !slices.ContainsFunc(origins, allowed) {
			http.Error(w, "this origin is not allowed: see --allow-origin", http.StatusForbidden)
			return
		}
		offers.ServeHTTP(w, r)
	})
}

// isLocal reports whether origin has a host that no name server can move.
func isLocal(origin string) bool {
	u, err := url.Parse(origin)
	if err != nil {
		return false
	}
	_, err = netip.ParseAddr(u.Hostname())
	return err == nil || strings.EqualFold(u.Hostname(), "localhost")
}
