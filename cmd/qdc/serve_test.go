package main_test

import (
	"io"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestPrintedLineReachesTheServer(t *testing.T) {
	t.Parallel()
	for _, addr := range []string{"0", "localhost:0", "[::1]:0"} {
		t.Run(addr, func(t *testing.T) {
			if strings.Contains(addr, "::") {
				pc, err := net.ListenPacket("udp", addr)
				if err != nil {
					t.Skip("no IPv6 loopback")
				}
				pc.Close()
			}
			s := echoServer(t, "--listen", addr, "--once")
			s.log.await(t, "--fingerprint")
			line := regexp.MustCompile(`qdc (dial .*)`).FindStringSubmatch(s.log.String())[1]
			start(t, strings.NewReader("hi"), nil, strings.Fields(strings.ReplaceAll(line, "'", ""))...).exits(0).printed("hi")
			s.exits(0)
		})
	}
}

func TestChatAndCtrlC(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"qdc", "sctp"} {
		in, host := openPipe(t)
		s := listen(t, in, nil, "serve")
		join := func(greeting string, flags ...string) *process {
			in, guest := openPipe(t)
			p := start(t, in, nil, s.dialArgs(append(flags, "--transport", transport)...)...)
			must(io.WriteString(guest, greeting))
			s.out.await(t, greeting)
			return p
		}
		first, second := join("one\n"), join("two\n", "--lines")
		must(io.WriteString(host, "welcome\n"))
		host.Close() // which closes nothing
		first.out.await(t, "welcome")
		second.out.await(t, "welcome")
		third := join("three\n")

		first.interrupt().exits(0).printed("welcome\n")
		second.interrupt().exits(0).printed("welcome\n")
		s.interrupt().exits(0).printed("one\ntwo\nthree\n")
		third.exits(1, "closed the channel before the end of the input")
	}
}

func TestCtrlCInTheMiddleIsNoSuccess(t *testing.T) {
	t.Parallel()
	s := listen(t, nil, io.Discard, "serve", "--once")
	p := start(t, noise(1<<50), nil, s.dialArgs()...)
	s.log.await(t, "opened")
	p.interrupt().exits(1, "interrupted before the end of the input")
	s.exits(0)
}

func TestSecondCtrlCEndsAtOnce(t *testing.T) {
	t.Parallel()
	unread, out := openPipe(t)
	s := listen(t, strings.NewReader(strings.Repeat("x", 4<<20)+"\n"), nil, "serve", "--once")
	p := start(t, nil, out, s.dialArgs("--lines", "--linger", "1h")...)
	must(io.CopyN(io.Discard, unread, 1<<20))
	// The line is one message, whose rest must come and cannot fit in the pipe. So a
	// graceful end never comes. Signals may merge.
	p.interrupt()
	eventually(t, func() bool { return p.cmd.Process.Signal(os.Interrupt) != nil }, p.log.String)
	p.exits(1)
}

func TestDownloadWaitsForItsClient(t *testing.T) {
	t.Parallel()
	file := string(must(io.ReadAll(noise(8 << 20))))
	s := listen(t, strings.NewReader(file), nil, "serve", "--once")
	s.dial("", "--linger", "2s").exits(0).printed(file)
	s.exits(0)
}

func TestDeadAddressGivesNoAnswer(t *testing.T) {
	t.Parallel()
	dead := must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer dead.Close()
	start(t, nil, nil, "dial", dead.LocalAddr().String(), "--insecure").exits(1, dead.LocalAddr().String(), "no answer")
}

func TestBusyOnceRefuses(t *testing.T) {
	t.Parallel()
	s := listen(t, nil, nil, "serve", "--once")
	in, w := openPipe(t)
	first := start(t, in, nil, s.dialArgs()...)
	must(io.WriteString(w, "first"))
	s.out.await(t, "first")
	s.dial("second").exits(1, "connection refused", "busy")
	w.Close()
	first.exits(0)
	s.exits(0).printed("first")
}

func TestBrokenOutputFailsBothEnds(t *testing.T) {
	t.Parallel()
	r, out := openPipe(t)
	r.Close()
	s := listen(t, nil, out, "serve")
	start(t, noise(1<<50), nil, s.dialArgs()...).exits(1)
	s.exits(1, "writing the output")
}
