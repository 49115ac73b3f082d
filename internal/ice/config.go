package ice

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"time"

	pion "github.com/pion/ice/v4"
	"github.com/pion/stun/v4"

	"github.com/datachannel/datachannel/internal/pionlog"
)

const (
	// consentTimeout is RFC 7675 §5.1's.
	consentTimeout = 30 * time.Second
	// consentInterval is the longest that pion allows.
	consentInterval = 2 * time.Second
	// maxChecks keeps punching at a NAT for 10 s, at pion's five checks a second.
	maxChecks = 50
	// relayDelay gives a direct pair time to succeed before a relay is nominated. Data
	// does not wait for it.
	relayDelay = time.Second
)

// Config holds the options of a Session.
type Config struct {
	Servers            []Server
	Addrs, PublicAddrs []netip.Addr
	// Loopback adds the loopback addresses to the default ones.
	Loopback, RelayOnly, MDNS bool
	ListenPacket              func(netip.Addr) (net.PacketConn, error)

	// Timeout is how long the peer may be silent.
	Timeout time.Duration
	Log     *slog.Logger
}

// Server is a STUN or TURN server.
type Server struct{ URL, Username, Password string }

// Credentials are one side's, for one generation of candidates.
type Credentials struct{ Ufrag, Pwd string }

// newCredentials has 80 and 130 bits of randomness, where RFC 8445 §5.3 asks for 24
// and 128.
func newCredentials() Credentials { return Credentials{rand.Text()[:16], rand.Text()} }

func (c *Config) parseServers() (uris []*stun.URI, relays bool, err error) {
	for _, s := range c.Servers {
		uri, err := stun.ParseURI(s.URL)
		if err != nil {
			return nil, false, fmt.Errorf(`ICE server %q is not like "stun:host:port" or "turn:host:port": %w`, s.URL, err)
		}
		if uri.Scheme == stun.SchemeTypeTURN || uri.Scheme == stun.SchemeTypeTURNS {
			if s.Username == "" || s.Password == "" {
				return nil, false, fmt.Errorf("ICE server %q needs a user name and a password", s.URL)
			}
			relays = true
		}
		uri.Username, uri.Password = s.Username, s.Password
		uris = append(uris, uri)
	}
	if c.RelayOnly && !relays {
		return nil, false, errors.New("RelayOnly needs a TURN server")
	}
	return uris, relays, nil
}

func (s *Session) options(network *network, local Credentials) []pion.AgentOption {
	c := &s.config
	types, wait := []pion.CandidateType{pion.CandidateTypeHost}, relayDelay
	if len(s.servers) > 0 {
		types = append(types, pion.CandidateTypeServerReflexive, pion.CandidateTypeRelay)
	}
	if c.RelayOnly {
		types, wait = []pion.CandidateType{pion.CandidateTypeRelay}, 0
	}
	mdns := pion.MulticastDNSModeDisabled
	if c.MDNS {
		mdns = pion.MulticastDNSModeQueryOnly
	}
	// Sending stops when consent runs out. With a longer Timeout, the agent lives on
	// and may regain it. pion gives up on connecting after the sum of the two.
	disconnected, failed := time.Duration(0), min(c.Timeout, consentTimeout)
	if c.Timeout >= consentTimeout+consentInterval {
		disconnected, failed = consentTimeout, c.Timeout-consentTimeout
	}
	options := []pion.AgentOption{
		pion.WithNet(network), pion.WithIncludeLoopback(), // network decides which addresses there are
		pion.WithLoggerFactory(pionlog.Logger{Log: c.Log}),
		pion.WithLocalCredentials(local.Ufrag, local.Pwd),
		pion.WithNetworkTypes([]pion.NetworkType{pion.NetworkTypeUDP4, pion.NetworkTypeUDP6}),
		pion.WithUrls(s.servers), pion.WithCandidateTypes(types), pion.WithMulticastDNSMode(mdns),
		pion.WithHostAcceptanceMinWait(0), pion.WithSrflxAcceptanceMinWait(0),
		pion.WithPrflxAcceptanceMinWait(0), pion.WithRelayAcceptanceMinWait(wait),
		pion.WithMaxBindingRequests(maxChecks),
		pion.WithKeepaliveInterval(min(consentInterval, c.Timeout/6)),
		pion.WithDisconnectedTimeout(disconnected), pion.WithFailedTimeout(failed),
	}
	if s.relays {
		options = append(options, pion.WithTURNTransportProtocols([]pion.NetworkType{
			pion.NetworkTypeUDP4, pion.NetworkTypeUDP6, pion.NetworkTypeTCP4, pion.NetworkTypeTCP6,
		}))
	}
	if len(c.Addrs) > 0 { // with a filter, pion reaches its servers from these and not from a wildcard
		options = append(options, pion.WithIPFilter(func(net.IP) bool { return true }))
	}
	if len(c.PublicAddrs) > 0 && !c.RelayOnly {
		rule := pion.AddressRewriteRule{AsCandidateType: pion.CandidateTypeHost, Mode: pion.AddressRewriteReplace}
		for _, ip := range c.PublicAddrs {
			rule.External = append(rule.External, ip.Unmap().String())
		}
		options = append(options, pion.WithAddressRewriteRules(rule))
	}
	return options
}

// HostAddrs returns the addresses of this machine that a peer might reach, with the
// loopback ones last.
func HostAddrs() []netip.Addr {
	var all, loopback []netip.Addr
	for _, i := range interfaces() {
		for _, ip := range i.addrs {
			if ip.IsLoopback() {
				loopback = append(loopback, ip)
			} else if ip.IsGlobalUnicast() {
				all = append(all, ip)
			}
		}
	}
	return slices.Concat(all, loopback)
}

type hostInterface struct {
	net.Interface
	addrs []netip.Addr
}

// interfaces returns those that are up. If they cannot be listed, there are none.
func interfaces() []hostInterface {
	var up []hostInterface
	all, _ := net.Interfaces()
	for _, i := range all {
		if i.Flags&net.FlagUp == 0 {
			continue
		}
		host := hostInterface{Interface: i}
		addrs, _ := i.Addrs()
		for _, a := range addrs {
			if prefix, err := netip.ParsePrefix(a.String()); err == nil {
				host.addrs = append(host.addrs, prefix.Addr().Unmap())
			}
		}
		up = append(up, host)
	}
	return up
}
