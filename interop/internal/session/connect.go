package session

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// maxAnswer is the library's own limit on SDP.
const maxAnswer = 256 << 10

// server is where a client's peer is found: at addr, or by posting an offer to http.
// It is also what "qdc gateway" writes to its ready file.
type server struct {
	Addr, Fingerprint, HTTP string
}

// Connect starts the endpoints, and waits until they are connected through Path.
func (s *Session) Connect() {
	var to server
	switch pair := s.Pair; {
	case pair.Echo != "":
		to = server{Addr: pair.Echo, Fingerprint: pair.Fingerprint, HTTP: pair.Echo}
	case pair.Gateway:
		to = s.startGateway(s.startServer())
	case pair.ICE():
		s.Server = s.startEndpoint(pair.Server, "", "")
	default:
		to = s.startServer()
	}
	s.openPath()
	if s.Pair.ICE() {
		s.Client = s.startEndpoint(s.Pair.Client, "", s.Pair.Fingerprint)
		s.signal(to.HTTP)
	} else {
		s.Client = s.startEndpoint(s.Pair.Client, s.aimPath(to.Addr), to.Fingerprint)
	}
	for _, side := range s.Sides() {
		s.Await(func() bool { return side.connected }, "%s to connect", side)
	}
}

func (s *Session) startServer() server {
	side := s.startEndpoint(s.Pair.Server, "", "")
	s.Server = side
	s.Await(func() bool { return side.addr != "" }, "%s to listen", side)
	// Only an echo server that the user names may be anywhere else.
	if addr, err := netip.ParseAddrPort(side.addr); err != nil || addr.Addr().Unmap() != s.Host {
		s.Failf("%s listens on %.60q, which is not a port of %v", side, side.addr, s.Host)
	}
	return server{Addr: side.addr, Fingerprint: s.Identity.fingerprint}
}

func (s *Session) startGateway(to server) (gateway server) {
	ready, anyPort := filepath.Join(s.Dir, "ready.json"), netip.AddrPortFrom(s.Host, 0).String()
	cmd := exec.Command(s.QDC, "gateway", "--listen", anyPort, "--http", "127.0.0.1:0",
		"--to", to.Addr, "--fingerprint", to.Fingerprint, "--ready-file", ready)
	s.launch(&Side{name: "qdc gateway", role: "gateway", gateway: true}, cmd, func() {})
	s.Poll(func() bool {
		text, err := os.ReadFile(ready)
		return err == nil && json.Unmarshal(text, &gateway) == nil
	}, "the gateway to listen")
	return gateway
}

// aimPath leads the path to addr, and returns the address of its near end.
func (s *Session) aimPath(addr string) string {
	if s.Failed() {
		return ""
	}
	target, err := net.ResolveUDPAddr("udp", addr)
	if err != nil {
		s.Failf("the server's address: %v", err)
		return ""
	}
	if target.IP == nil || target.IP.IsUnspecified() {
		target.IP = s.Host.AsSlice()
	}
	s.Path.relay.SetTarget(target)
	return s.Path.relay.Addr().String()
}

// signal carries the offer to the answerer or to answerURL, and the answer back. Each
// side is told that the other is at its own end of the path.
func (s *Session) signal(answerURL string) {
	s.Await(func() bool { return s.Client.sdp != "" }, "an offer from %s", s.Client)
	if s.Failed() {
		return
	}
	relay := s.Path.relay
	offer, client, err := redirect(s.Client.sdp, s.Host, netip.AddrPortFrom(s.Host, uint16(relay.BackAddr().Port)))
	if err != nil {
		s.blame(s.Client, "made an offer that %v", err)
		return
	}
	relay.SetClient(net.UDPAddrFromAddrPort(client))

	var answer string
	if answerURL == "" {
		s.command(s.Server, description(offer))
		s.Await(func() bool { return s.Server.sdp != "" }, "an answer from %s", s.Server)
		answer = s.Server.sdp
	} else {
		s.Do("an answer by HTTP", func(ctx context.Context) (err error) {
			answer, err = postOffer(ctx, answerURL, offer)
			return err
		})
	}
	host := s.Host
	if s.Pair.Echo != "" {
		host = netip.Addr{}
	}
	answer, target, err := redirect(answer, host, relay.Addr().AddrPort())
	if err != nil {
		s.Failf("the answer %v", err)
		return
	}
	relay.SetTarget(net.UDPAddrFromAddrPort(target))
	s.command(s.Client, description(answer))
}

// postOffer posts to rawURL, or to /offer if that has no path.
func postOffer(ctx context.Context, rawURL, offer string) (string, error) {
	u, err := url.Parse(rawURL)
	if err != nil {
		return "", err
	}
	if strings.Trim(u.Path, "/") == "" {
		u.Path = "/offer"
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, u.String(), strings.NewReader(offer))
	if err != nil {
		return "", err
	}
	request.Header.Set("Content-Type", "application/sdp")
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	if err == nil && response.StatusCode/100 != 2 {
		err = fmt.Errorf("status %d: %.200q", response.StatusCode, body)
	}
	return string(body), err
}
