package session

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/datachannel/datachannel/interop/internal/contract"
)

func description(sdp string) contract.Line {
	return contract.Line{Type: contract.Description, SDP: sdp}
}

// redirect replaces a description's candidates with one at via, and returns where its
// author really is: at the first UDP candidate on host, or anywhere if host is zero.
// The rest is left as it is, since the peer's reading of it is under test.
func redirect(sdp string, host netip.Addr, via netip.AddrPort) (string, netip.AddrPort, error) {
	var (
		out    strings.Builder
		origin netip.AddrPort
	)
	for line := range strings.Lines(sdp) {
		if !strings.HasPrefix(line, "a=candidate:") {
			out.WriteString(line)
			continue
		}
		// foundation, component, transport, priority, address, port (RFC 8839 §5.1)
		fields := strings.Fields(line)
		if origin.IsValid() || len(fields) < 8 || fields[1] != "1" || !strings.EqualFold(fields[2], "udp") {
			continue
		}
		addr, _ := netip.ParseAddr(fields[4])
		if strings.HasSuffix(fields[4], ".local") {
			addr = host // which a browser hides
		}
		port, err := strconv.ParseUint(fields[5], 10, 16)
		if err != nil || !addr.IsValid() || host.IsValid() && addr != host {
			continue
		}
		origin = netip.AddrPortFrom(addr, uint16(port))
		fmt.Fprintf(&out, "%s 1 %s %s %v %d typ host\r\n", fields[0], fields[2], fields[3], via.Addr().Unmap(), via.Port())
	}
	switch {
	case origin.IsValid():
		return out.String(), origin, nil
	case host.IsValid():
		return "", origin, fmt.Errorf("has no UDP candidate on %v", host)
	default:
		return "", origin, errors.New("has no UDP candidate with an IP address")
	}
}
