package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/netip"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/datachannel/datachannel"
)

func TestChat(t *testing.T) {
	defer goleak.VerifyNone(t)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	cfg := &datachannel.Config{ICE: datachannel.ICEConfig{Addrs: []netip.Addr{netip.MustParseAddr("127.0.0.1")}, DisableMDNS: true}}
	results := make(chan error, 2)
	start := func(offer bool) (keyboard io.WriteCloser, nextLine func() string) {
		in, keyboard := io.Pipe()
		screen, out := io.Pipe()
		go func() {
			results <- run(ctx, cfg, offer, in, out)
			_, _ = in.Close(), out.Close()
		}()
		lines := bufio.NewScanner(screen)
		return keyboard, func() string {
			lines.Scan()
			return lines.Text()
		}
	}
	toA, fromA := start(true)
	toB, fromB := start(false)
	fmt.Fprintln(toB, fromA())
	fmt.Fprintln(toA, fromB())
	fmt.Fprintln(toA, "hello")
	fmt.Fprintln(toB, "hi")
	if a, b := fromA(), fromB(); a != `peer: "hi"` || b != `peer: "hello"` {
		t.Errorf("the screens show %s and %s", a, b)
	}
	_ = toA.Close()
	for range 2 {
		if err := <-results; err != nil {
			t.Error(err)
		}
	}
}
