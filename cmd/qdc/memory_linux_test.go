package main_test

import (
	"bytes"
	"crypto/sha256"
	"flag"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"testing"
	"time"
)

var gatewayMiB = flag.Int64("gateway-mib", 128, "how much goes through the gateway to a slow reader")

// slowWriter stalls at first, so that every buffer on the way fills, and then plods.
type slowWriter struct {
	io.Writer
	written int
}

func (w *slowWriter) Write(p []byte) (int, error) {
	const step = 1 << 20
	if w.written == 0 {
		time.Sleep(3 * time.Second)
	} else if w.written/step != (w.written+len(p))/step {
		time.Sleep(20 * time.Millisecond)
	}
	w.written += len(p)
	return w.Writer.Write(p)
}

func TestGatewayHoldsLittleForASlowReader(t *testing.T) {
	t.Parallel()
	for _, direction := range []string{"up", "down"} {
		t.Run(direction, func(t *testing.T) {
			want, got := sha256.New(), sha256.New()
			in, out := io.TeeReader(noise(*gatewayMiB<<20), want), &slowWriter{Writer: got}
			var s, g *server
			if direction == "up" {
				s = listen(t, nil, out, "serve", "--once", "--transport", "qdc")
				g = s.gateway()
				start(t, in, nil, g.dialArgs("--transport", "sctp")...).exits(0)
			} else {
				s = listen(t, in, nil, "serve", "--once", "--transport", "qdc")
				g = s.gateway()
				start(t, nil, out, g.dialArgs("--transport", "sctp", "--linger", "2s")...).exits(0)
			}
			if s.exits(0); !bytes.Equal(got.Sum(nil), want.Sum(nil)) {
				t.Errorf("the %d bytes that arrived are not those sent", out.written)
			}
			status := must(os.ReadFile(fmt.Sprintf("/proc/%d/status", g.cmd.Process.Pid)))
			peak := must(strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status)[1]))) >> 10
			if t.Logf("%d MiB crossed, and the gateway's peak RSS was %d MiB", *gatewayMiB, peak); peak >= 100 {
				t.Error("that is over 100 MiB")
			}
		})
	}
}
