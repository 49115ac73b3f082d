package main_test

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pion/turn/v5"

	"github.com/datachannel/datachannel/internal/netns"
)

// noise returns n bytes that do not repeat.
func noise(n int64) io.Reader { return io.LimitReader(rand.NewChaCha8([32]byte{}), n) }

func TestGoSourceTreeCrosses(t *testing.T) {
	t.Parallel()
	goroot := strings.TrimSpace(string(must(exec.Command("go", "env", "GOROOT").Output())))
	file := must(os.Create(filepath.Join(t.TempDir(), "src.tar")))
	defer file.Close()
	want := sha256.New()
	archive := tar.NewWriter(io.MultiWriter(file, want))
	if err := archive.AddFS(os.DirFS(filepath.Join(goroot, "src"))); err != nil || archive.Close() != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ serve, dial, chosen string }{{"auto", "qdc", "qdc"}, {"auto", "sctp", "sctp"}, {"sctp", "auto", "sctp"}} {
		t.Run(c.dial, func(t *testing.T) {
			must(file.Seek(0, io.SeekStart))
			got := sha256.New()
			s := listen(t, nil, got, "serve", "--once", "--transport", c.serve)
			start(t, file, nil, s.dialArgs("--transport", c.dial)...).exits(0, "over "+c.chosen).printed("")
			if s.exits(0); !bytes.Equal(got.Sum(nil), want.Sum(nil)) {
				t.Error("the archive arrived changed")
			}
		})
	}
}

func TestEchoWithEveryKindOfChannel(t *testing.T) {
	t.Parallel()
	s := echoServer(t)
	for flags, chosen := range map[string]string{
		"--transport qdc":                           "qdc (ALPN qdc-04)",
		"--transport qdc --dialect ext":             "qdc (ALPN qdc-04-ext)",
		"--transport qdc --retransmits 3":           "qdc (ALPN qdc-04-ext)",
		"--transport sctp --congestion bbr":         "sctp",
		"--transport sctp --retransmits 0":          "sctp",
		"--dialect draft --retransmits 0":           "sctp",
		"--unordered --lifetime 10s --priority 512": "",
	} {
		s.echoes(strings.Fields(flags)...).exits(0, "over "+chosen)
	}
	plain := listen(t, nil, nil, "serve", "--once")
	plain.dial("x", "--unordered", "--lifetime", "10s", "--label", "é").exits(0)
	plain.exits(0, `channel "é" (unordered, lifetime 10s)`).printed("x")

	big := string(must(io.ReadAll(noise(40 << 20)))) // more than all buffers
	s.dial(big, "--transport", "qdc").exits(0).printed(big)
	s.dial(big, "--transport", "sctp").exits(0).printed(big)
	s.interrupt().exits(0).printed("")
}

// The close may arrive with the handshake's last packet, before the server has the
// connection in hand.
func TestEchoAnswersAHastyClient(t *testing.T) {
	t.Parallel()
	s := echoServer(t, "--transport", "qdc")
	for range 30 {
		s.echoes()
	}
}

func TestQuicdcDialect(t *testing.T) {
	t.Parallel()
	flags := []string{"--dialect", "quicdc", "--alpn", "roq-09", "--transport", "qdc"}
	s := listen(t, nil, nil, append([]string{"serve", "--once"}, flags...)...)
	s.dial("hello", flags...).exits(0, "ALPN roq-09")
	s.exits(0, "--dialect quicdc --alpn roq-09").printed("hello")
}

func TestRetransmitsAgainstAPlainServer(t *testing.T) {
	t.Parallel()
	echoServer(t, "--dialect", "draft").echoes("--retransmits", "2").exits(0, "over sctp")
	s := echoServer(t, "--dialect", "draft", "--transport", "qdc")
	s.dial("x", "--retransmits", "2").exits(1, "--retransmits needs a server with qdc-04-ext or SCTP")
	s.dial("x", "--retransmits", "2", "--alpn", "qdc-04").exits(1, "--retransmits needs a server with qdc-04-ext or SCTP")
}

func TestLines(t *testing.T) {
	t.Parallel()
	s := echoServer(t)
	long := strings.Repeat("世", 6<<20) // over the limit of Send
	for _, transport := range []string{"qdc", "sctp"} {
		s.dial("\ufeffa\r\n\n"+long+"\r\n\xff\nlast", "--lines", "--transport", transport).
			exits(0, "line 4 is not valid UTF-8").printed("a\n\n" + long + "\n\xff\nlast\n")
	}
	s.dial("a\n"+long+"\xff\nb\n", "--lines").exits(1, "line 2: ", "UTF-8")

	plain := listen(t, nil, nil, "serve", "--once")
	plain.dial("a\r\nb", "--lines").exits(0)
	plain.exits(0).printed("a\nb\n")
}

func TestFailuresNameTheirCause(t *testing.T) {
	t.Parallel()
	s := echoServer(t, "--transport", "qdc")
	start(t, nil, nil, "dial", s.Addr, "--fingerprint", strings.Repeat("ab", 32)).exits(1, "authentication failed", "fingerprint")
	start(t, nil, nil, "dial", s.Addr).exits(1, "authentication failed", "give the server's --fingerprint")
	s.dial("", "--alpn", "other", "--transport", "qdc").exits(1, "refused", "ALPN")
	s.dial("", "--transport", "sctp").exits(1, "refused")
	s.dial("", "--cert", "missing.pem").exits(1, "missing.pem")
	start(t, nil, nil, "serve", "--listen", s.Addr).exits(1, s.Addr)
	start(t, nil, nil, "serve", "--ready-file", t.TempDir()).exits(1, "not a regular file")
}

func TestFingerprintSpellings(t *testing.T) {
	t.Parallel()
	s := echoServer(t)
	digits := strings.Fields(s.Fingerprint)[1]
	for _, flags := range [][]string{
		{"--fingerprint", strings.ToLower(strings.ReplaceAll(digits, ":", ""))},
		{"--fingerprint", "sha-256", digits},
		{"-fingerprint=SHA-256", digits},
		{"--fingerprint", "a=fingerprint:sha-256", digits},
		{"--fingerprint", "sha256", "Fingerprint=" + digits},
		{"--fingerprint", strings.Repeat("ab", 32), "--fingerprint", digits},
		{"--insecure"},
	} {
		args := append(append([]string{"dial", "--linger=0"}, flags...), s.Addr)
		start(t, strings.NewReader("hi"), nil, args...).exits(0).printed("hi")
	}
}

func TestKeyLogAndQlog(t *testing.T) {
	t.Parallel()
	s, dir := echoServer(t), t.TempDir()
	for _, transport := range []string{"qdc", "sctp"} {
		p := prepare(t, nil, nil, s.dialArgs("--transport", transport)...)
		p.cmd.Env = append(p.cmd.Env, "SSLKEYLOGFILE="+filepath.Join(dir, "keys"), "QLOGDIR="+filepath.Join(dir, "qlog"))
		p.launch().exits(0)
	}
	keys := string(must(os.ReadFile(filepath.Join(dir, "keys"))))
	if !strings.Contains(keys, "CLIENT_TRAFFIC_SECRET_0 ") || !strings.Contains(keys, "CLIENT_RANDOM ") {
		t.Errorf("the key log lacks a transport:\n%s", keys)
	}
	qlogs := must(filepath.Glob(filepath.Join(dir, "qlog", "*")))
	if len(qlogs) != 1 || !bytes.Contains(must(os.ReadFile(qlogs[0])), []byte("connection_closed")) {
		t.Errorf("want one complete qlog, got %q", qlogs)
	}
}

func TestDialURL(t *testing.T) {
	t.Parallel()
	if !netns.Enter(t) {
		return
	}
	dial := func(url string, flags ...string) *process {
		return start(t, strings.NewReader("hi"), nil, append([]string{"dial", url, "--linger", "0"}, flags...)...)
	}
	s := echoServer(t, "--http", "0", "--token", "secret")
	dial(s.HTTP, "--token", "secret").exits(0, "over qdc").printed("hi")
	dial(s.HTTP+"/offer", "--token", "secret", "--transport", "sctp").exits(0, "over sctp").printed("hi")
	dial(s.HTTP, "--token", "wrong").exits(1, "401", "token")
	dial(s.HTTP, "--token", "secret", "--fingerprint", strings.Repeat("ab", 32)).exits(1, "authentication failed")

	s = echoServer(t, "--listen", ":0", "--http", netns.Addr+":0", "--public-ip", netns.Addr)
	s.log.await(t, "qdc dial "+netns.Addr+":")
	dial(s.HTTP).exits(1, "plain http cannot authenticate")
	dial(s.HTTP, "--fingerprint", s.Fingerprint).exits(0, "connected to "+netns.Addr).printed("hi")
	s.echoes() // the ready file has an address that can be dialled
}

func TestDialThroughTURN(t *testing.T) {
	t.Parallel()
	if !netns.Enter(t) {
		return
	}
	pc := must(net.ListenPacket("udp4", netns.Addr+":0"))
	relay := must(turn.NewServer(turn.ServerConfig{
		Realm: "test",
		AuthHandler: func(r *turn.RequestAttributes) (string, []byte, bool) {
			return r.Username, turn.GenerateAuthKey("user", "test", "secret"), true
		},
		PacketConnConfigs: []turn.PacketConnConfig{{
			PacketConn:            pc,
			RelayAddressGenerator: &turn.RelayAddressGeneratorStatic{RelayAddress: net.ParseIP(netns.Addr), Address: netns.Addr},
		}},
	}))
	defer relay.Close()
	s := echoServer(t, "--listen", netns.Addr+":0", "--http", netns.Addr+":0")
	in, w := openPipe(t)
	p := start(t, in, nil, "dial", s.HTTP, "--fingerprint", s.Fingerprint, "--linger", "0", "--stun", pc.LocalAddr().String(),
		"--turn", pc.LocalAddr().String(), "--turn-user", "user", "--turn-password", "secret", "--relay-only")
	must(io.WriteString(w, "hi"))
	p.out.await(t, "hi")
	if n := relay.AllocationCount(); n != 1 {
		t.Errorf("%d allocations at the relay", n)
	}
	w.Close()
	p.exits(0)
}
