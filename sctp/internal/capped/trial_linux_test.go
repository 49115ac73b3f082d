package capped

import (
	"context"
	"encoding/json"
	"io"
	"os"
	"runtime"
	"runtime/debug"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/racebuild"
)

func TestMain(m *testing.M) {
	// Each processor has threads and caches, which would tie the caps to the machine.
	// And the two halves mostly take turns, so more would only spin.
	runtime.GOMAXPROCS(1)
	if os.Getenv(peerVariable) == "" {
		debug.SetGCPercent(400) // floods make much garbage, and the peer has no cap
		preferHugePages(largeCap)
	}
	goleak.VerifyTestMain(m)
}

const (
	kib = 1 << 10
	mib = 1 << 20

	// patience only ends a trial that hangs. It is every timeout that is not on trial.
	patience = 4 * time.Minute
)

// The default limits, as the manual gives them.
const (
	maxMessage        = 16 * mib
	receiveBuffer     = 32 * mib
	window            = 16 * mib
	channelSendBuffer = mib
	sendBuffer        = 16 * mib
	maxChannels       = 65_535
	acceptBacklog     = 4096
	maxLabel          = 65_535
	maxHandshakes     = 1024
	maxSDP            = 256 * kib
)

// The caps on the server's resident memory, of which an idle one takes about 16 MiB.
const (
	smallCap = 64 * mib
	// bufferCap has room for a full receive buffer, a window and their garbage.
	bufferCap = 112 * mib
	largeCap  = 192 * mib

	// endless is so much data that a server which kept it would pass bufferCap.
	endless = 128 * mib
)

var transports = []channel.Transport{channel.QDC, channel.SCTP}

// trial is one attempt on a fresh server.
type trial struct {
	cap int
	// heavy trials would take the race detector many seconds each.
	heavy bool
	// idleTimeout is the server's, if that is on trial.
	idleTimeout time.Duration

	server func(*server)
	peer   func(*peer)
}

// run plays the half that belongs to this process. A test may call it once.
func (tr trial) run(t *testing.T) {
	if tr.heavy && (racebuild.Enabled || testing.Short()) {
		t.Skip("a long flood")
	}
	if peerAddr := os.Getenv(peerVariable); peerAddr != "" {
		tr.runServer(t, peerAddr)
	} else {
		tr.runPeer(t)
	}
}

func eachTransport(t *testing.T, body func(*testing.T, channel.Transport)) {
	for _, transport := range transports {
		t.Run(transport.String(), func(t *testing.T) { body(t, transport) })
	}
}

// greeting is how the server is reached.
type greeting struct{ Addr, Fingerprint, URL string }

// half is what the two ends of a trial have in common.
type half struct {
	*testing.T
	ctx context.Context // done when the other half has gone

	out  *json.Encoder
	said chan greeting
}

// newHalf talks to the other half over two pipes, which it closes in the end.
func newHalf(t *testing.T, in io.ReadCloser, out io.WriteCloser) half {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	// The other half cannot be more than one meeting ahead.
	h := half{t, ctx, json.NewEncoder(out), make(chan greeting, 2)}
	context.AfterFunc(ctx, func() { _, _ = in.Close(), out.Close() })
	go func() {
		defer cancel()
		defer close(h.said)
		for decoder := json.NewDecoder(in); ; {
			var g greeting
			if decoder.Decode(&g) != nil {
				return
			}
			h.said <- g
		}
	}()
	return h
}

// exchange returns once the other half has called it too.
func (h half) exchange(ours greeting) greeting {
	h.Helper()
	h.check(h.out.Encode(ours))
	theirs, ok := <-h.said
	if !ok {
		h.Fatal("the other half of the trial did not come")
	}
	return theirs
}

func (h half) check(err error) {
	h.Helper()
	if err != nil {
		h.Fatal(err)
	}
}

// await polls a condition that has no event.
func (h half) await(what string, condition func() bool) {
	h.Helper()
	tick := time.NewTicker(5 * time.Millisecond)
	defer tick.Stop()
	for !condition() {
		select {
		case <-tick.C:
		case <-h.ctx.Done():
			h.Fatalf("gave up waiting for %s", what)
		}
	}
}

func (h half) open(conn channel.Conn) channel.DataChannel {
	h.Helper()
	ch, err := conn.OpenChannel(h.ctx, channel.Config{})
	h.check(err)
	return ch
}

func (h half) receive(ch channel.DataChannel, want string) {
	h.Helper()
	if m, err := ch.Receive(h.ctx); err != nil || string(m.Data) != want {
		h.Fatalf("received %.40q, %v; want %q", m.Data, err, want)
	}
}
