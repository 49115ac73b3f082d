package netem_test

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"log"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/internal/netem"
)

func TestAddresses(t *testing.T) {
	for _, p := range []*netem.Path{netem.NewPath(1, netem.Link{}), netem.NewPath6(1, netem.Link{})} {
		seen := map[string]bool{}
		for range 600 {
			client := p.NewClient()
			write(t, client, p.Server(), 0, 4)
			_, from, err := p.Server().ReadFrom(nil)
			if err != nil || from.String() != client.LocalAddr().String() || seen[from.String()] {
				t.Fatalf("packet of %v came from %v, error %v", client.LocalAddr(), from, err)
			}
			seen[from.String()] = true
		}
		p.Close()
	}
}

func TestParsedAddressReachesTheEndpoint(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := netem.NewPath(1, netem.Link{})
		defer p.Close()
		to := *p.Server().LocalAddr().(*net.UDPAddr)
		to.IP = to.IP.To16()
		for range 2 { // the second goes to a port where nobody is
			if _, err := p.Client().WriteTo(make([]byte, 4), &to); err != nil {
				t.Fatal(err)
			}
			to.Port++
		}
		if got := collect(p.Server()); len(got) != 1 {
			t.Errorf("got %v, want one packet", got)
		}
		if _, err := p.Client().WriteTo(nil, &net.TCPAddr{}); err == nil {
			t.Error("a TCP address was accepted")
		}
	})
}

// blockedReads starts three reads, and returns a function that checks their errors.
func blockedReads(t *testing.T, pc net.PacketConn) func(want error) {
	errs := make(chan error)
	for range 3 {
		go func() {
			_, _, err := pc.ReadFrom(nil)
			errs <- err
		}()
	}
	synctest.Wait()
	return func(want error) {
		t.Helper()
		for range 3 {
			if err := <-errs; !errors.Is(err, want) {
				t.Errorf("ReadFrom: %v, want %v", err, want)
			}
		}
	}
}

func TestDeadlines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := netem.NewPath(1, netem.Link{Delay: time.Minute})
		defer p.Close()
		pc, start := p.Server(), time.Now()
		for i := range 3 {
			write(t, p.Client(), pc, i, 4)
		}
		_ = pc.SetDeadline(start.Add(time.Second))
		check := blockedReads(t, pc)
		_ = pc.SetDeadline(start.Add(2 * time.Second))
		check(os.ErrDeadlineExceeded)
		if waited := time.Since(start); waited != 2*time.Second {
			t.Errorf("reads ended after %v, want the deadline set last", waited)
		}
		var timeout net.Error
		if _, err := pc.WriteTo(nil, p.Client().LocalAddr()); !errors.As(err, &timeout) || !timeout.Timeout() {
			t.Errorf("WriteTo after the deadline: %v", err)
		}
		_ = pc.SetDeadline(time.Time{})
		blockedReads(t, pc)(nil)
		write(t, pc, p.Client(), 0, 4)
	})
}

func TestClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := netem.NewPath(1, netem.Link{})
		check := blockedReads(t, p.Server())
		p.Close()
		check(net.ErrClosed)
		for _, pc := range []net.PacketConn{p.Client(), p.NewClient()} {
			_, err := pc.WriteTo(nil, p.Server().LocalAddr())
			for _, err := range []error{err, pc.SetDeadline(time.Time{}), pc.Close()} {
				if !errors.Is(err, net.ErrClosed) {
					t.Errorf("on a closed path: %v", err)
				}
			}
		}
	})
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestQUICDiscoversTheMTUWithoutWarning(t *testing.T) {
	var printed bytes.Buffer
	defer log.SetOutput(log.Writer())
	log.SetOutput(&printed)
	synctest.Test(t, func(t *testing.T) {
		key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
		template := &x509.Certificate{DNSNames: []string{"server"}, NotAfter: time.Now().Add(time.Hour)}
		der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
		config := &tls.Config{
			Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}},
			RootCAs:      x509.NewCertPool(), ServerName: "server", NextProtos: []string{"test"},
		}
		config.RootCAs.AddCert(must(x509.ParseCertificate(der)))

		p := netem.NewPath(1, netem.Link{Delay: 10 * ms, Rate: 10e6, MTU: 1400})
		defer p.Close()
		ln := must(quic.Listen(p.Server(), config, nil))
		defer ln.Close()
		client := must(quic.Dial(t.Context(), p.Client(), ln.Addr(), config, nil))
		server := must(ln.Accept(t.Context()))
		go func() {
			s := must(client.OpenUniStream())
			must(s.Write(make([]byte, 2<<20)))
			s.Close()
		}()
		must(io.Copy(io.Discard, must(server.AcceptUniStream(t.Context()))))
		_ = client.CloseWithError(0, "")
		_ = server.CloseWithError(0, "")
		if up := p.Stats().Up; up.LargestPassed < 1370 || up.TooLarge == 0 {
			t.Errorf("largest packet %d, %d too large: want probes on both sides of 1,400", up.LargestPassed, up.TooLarge)
		}
	})
	if printed.Len() > 0 {
		t.Errorf("quic-go printed %q", &printed)
	}
}
