package interop_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel/interop"
	"github.com/datachannel/datachannel/interop/internal/contract"
	"github.com/datachannel/datachannel/wire"
)

// fault is a faulty endpoint, the case that must catch it, and a part of the reason.
type fault struct {
	testcase, reason string
	run              func() error

	// ends is the pair, if that is not "x → ours".
	ends string

	// waits is whether only the time limit ends the cell.
	waits bool
}

const hostile = "<script>alert(1)</script>\x1b[2J\u202e"

var faults = map[string]fault{
	"drops":      {testcase: "loss", reason: "while message 7 was missing", run: tamper(nthSend(7, drop), nil)},
	"reorders":   {testcase: "reordering", reason: "message 8 on \"client's channel\" while message 7", run: tamper(swapSends(7), nil)},
	"duplicates": {testcase: "binary", reason: "message 7 on \"client's channel\" twice", run: tamper(nthSend(7, twice), nil)},
	"corrupts":   {testcase: "binary", reason: "1100 B on \"client's channel\" that was never sent", run: tamper(nthSend(7, edit(flipBit)), nil)},
	"corrupts on receipt": {testcase: "handshake", reason: "client (x) received a message of 32 B",
		run: tamper(nil, on(contract.Message, edit(flipBit)))},
	"truncates": {testcase: "largest", reason: "65536 B on \"client's channel\" that was never sent",
		run: tamper(on(contract.Send, edit(func(l *contract.Line) { l.Data = l.Data[:64<<10] })), nil)},
	"skips empty messages": {testcase: "empty", reason: "while message 1 was missing", run: tamper(nthSend(1, drop), nil)},
	"sends text as binary": {testcase: "text", reason: "text and binary confused",
		run: tamper(on(contract.Send, edit(func(l *contract.Line) { l.Text = false })), nil)},
	"forgets the protocol": {testcase: "label", reason: `with the protocol "", not "chat.example.v1"`,
		run: tamper(editOptions(func(o *contract.Options) { o.Protocol = "" }), nil)},
	"orders everything": {testcase: "type-reliable", reason: "as (ordered, reliable), not (unordered, reliable)",
		run: tamper(editOptions(func(o *contract.Options) { o.Ordered = nil }), nil)},
	"announces negotiated channels": {testcase: "negotiated", reason: "twice",
		run: tamper(editOptions(func(o *contract.Options) { o.Negotiated = false }), nil)},
	"ignores priority": {testcase: "priority", reason: "client (x) gave the low priority",
		run: tamper(editOptions(func(o *contract.Options) { o.Priority = 0 }), nil)},
	"never gives up": {testcase: "expiry-lifetime", reason: "neither side gave up a lost message", ends: "x → x", run: tamper(
		editOptions(func(o *contract.Options) { o.MaxPacketLifeTime = nil }),
		on(contract.Channel, edit(func(l *contract.Line) { l.Options.Ordered = nil })))},
	"discards its queue": {testcase: "close-queued", reason: "without 1 of the 32 messages from client (x)", run: tamper(nthSend(32, drop), nil)},
	// A real close would race with the peer's send, which fails the cell in other words.
	"reports a close": {testcase: "handshake", reason: "close, which nobody asked for",
		run: tamper(nil, on(contract.Message, edit(func(l *contract.Line) { l.Type = contract.Closed })))},
	"never closes": {waits: true, testcase: "close", reason: "waited in vain for server (ours) to see", run: tamper(on(contract.Close, drop), nil)},
	"never shuts down": {waits: true, testcase: "shutdown-client", reason: "to see the connection end",
		run: tamper(on(contract.Shutdown, drop), nil)},
	"speaks another protocol": {testcase: "handshake", reason: "the path carried DTLS", ends: "x → x", run: func() error {
		os.Setenv(contract.EnvProtocol, string(contract.SCTP))
		return tamper(nil, nil)()
	}},
	"tolerates illegal messages": {waits: true, testcase: "illegal", reason: "to refuse an unknown message type", ends: "ours → x", run: tolerant},

	"only says so": {waits: true, testcase: "handshake", reason: "server (ours) to connect", run: func() error {
		fmt.Println(`{"type":"connected"}`)
		return hang()
	}},
	"hangs": {waits: true, testcase: "handshake", reason: "waited in vain for client (x) to connect", run: hang},
	"hangs at the end": {waits: true, testcase: "handshake", reason: "to exit at the end of its input", run: func() error {
		return errors.Join(tamper(nil, nil)(), hang())
	}},
	"crashes": {testcase: "binary", reason: "client (x) ended with exit status 1: " + hostile,
		run: func() error { return errors.New(hostile) }},
	"exits early": {testcase: "binary", reason: "ended with exit status 0", run: func() error { return nil }},
	"prints rubbish": {testcase: "binary", reason: "which is no event", run: func() error {
		fmt.Println(hostile)
		return errors.ErrUnsupported
	}},
	"prints an unknown event": {testcase: "binary", reason: `unknown type "passed"`, run: func() error {
		fmt.Println(`{"type":"passed"}`)
		return hang()
	}},
	"prints one endless line": {testcase: "binary", reason: "line too long", run: func() error {
		for block := strings.Repeat("x", 1<<20); ; {
			fmt.Print(block)
		}
	}},
	"supports nothing": {testcase: "handshake", reason: "every endpoint must support handshake",
		run: func() error { return fmt.Errorf("all is %w", errors.ErrUnsupported) }},
	"gives up halfway": {testcase: "binary", reason: "", run: tamper(on(contract.Send, edit(func(*contract.Line) {
		os.Exit(contract.ExitUnsupported)
	})), nil)},
	"listens elsewhere": {testcase: "handshake", reason: "not a port of 127.0.0.1", ends: "ours → x", run: func() error {
		fmt.Println(`{"type":"listening","addr":"127.0.0.2:9"}`)
		return hang()
	}},
	"offers nothing": {testcase: "handshake", reason: "has no UDP candidate", ends: "ICE", run: func() error {
		fmt.Println(`{"type":"description","sdp":"v=0"}`)
		return hang()
	}},
	"leaves a child": {testcase: "handshake", reason: "ended with exit status 0: child", run: func() error {
		child := exec.Command(os.Args[0], "faulty", "hangs")
		child.Stdout = os.Stdout
		if err := child.Start(); err != nil {
			return err
		}
		fmt.Fprintln(os.Stderr, "child", child.Process.Pid)
		return nil
	}},
}

func hang() error {
	time.Sleep(2 * time.Minute)
	return nil
}

// filter turns a line into those that take its place.
type filter func(contract.Line) []contract.Line

func drop(contract.Line) []contract.Line    { return nil }
func twice(l contract.Line) []contract.Line { return []contract.Line{l, l} }
func flipBit(l *contract.Line)              { l.Data[len(l.Data)-1] ^= 1 }

func edit(change func(*contract.Line)) filter {
	return func(l contract.Line) []contract.Line {
		change(&l)
		return []contract.Line{l}
	}
}

func on(kind contract.Type, f filter) filter {
	return func(l contract.Line) []contract.Line {
		if l.Type != kind {
			return []contract.Line{l}
		}
		return f(l)
	}
}

func editOptions(change func(*contract.Options)) filter {
	return on(contract.Open, edit(func(l *contract.Line) { change(l.Options) }))
}

func nthSend(n int, f filter) filter {
	return on(contract.Send, func(l contract.Line) []contract.Line {
		if n--; n != 0 {
			return []contract.Line{l}
		}
		return f(l)
	})
}

// swapSends sends message n after the next.
func swapSends(n int) filter {
	var held []contract.Line
	return on(contract.Send, func(l contract.Line) []contract.Line {
		if n--; n == 0 {
			held = []contract.Line{l}
			return nil
		}
		lines := append([]contract.Line{l}, held...)
		held = nil
		return lines
	})
}

// tamper is our endpoint behind filters, either of which may be nil.
func tamper(commands, events filter) func() error {
	pass := func(to io.WriteCloser, from io.Reader, f filter) {
		defer to.Close()
		if f == nil {
			_, _ = io.Copy(to, from)
			return
		}
		lines := bufio.NewScanner(from)
		lines.Buffer(nil, contract.MaxLine)
		for lines.Scan() {
			for _, l := range f(must(contract.Parse(lines.Bytes()))) {
				_ = json.NewEncoder(to).Encode(l)
			}
		}
	}
	return func() error {
		in, toIn := io.Pipe()
		fromOut, out := io.Pipe()
		go pass(toIn, os.Stdin, commands)
		go pass(os.Stdout, fromOut, events)
		return interop.Endpoint(context.Background(), in, out, os.Stderr)
	}
}

// tolerant is a QDC server that takes legal messages, and ignores the others.
func tolerant() error {
	ctx, emit := context.Background(), json.NewEncoder(os.Stdout).Encode
	cert := must(tls.LoadX509KeyPair(os.Getenv(contract.EnvCert), os.Getenv(contract.EnvKey)))
	listener := must(quic.ListenAddr("127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{cert}, NextProtos: []string{os.Getenv(contract.EnvProtocol)}}, nil))
	_ = emit(contract.Line{Type: contract.Listening, Addr: listener.Addr().String()})
	conn := must(listener.Accept(ctx))
	_ = emit(contract.Line{Type: contract.Connected})
	for labels := map[uint64]string{}; ; {
		message := must(io.ReadAll(must(conn.AcceptUniStream(ctx))))
		switch h, n, err := wire.Ext.ParseHeader(message); {
		case err != nil:
		case h.Type == wire.TypeOpen:
			open, _, _ := wire.Ext.ParseOpen(message[n:])
			labels[h.Channel] = open.Label
			_ = emit(contract.Line{Type: contract.Channel, Label: open.Label})
		default:
			_ = emit(contract.Line{Type: contract.Message, Label: labels[h.Channel], Data: message[n:]})
		}
	}
}
