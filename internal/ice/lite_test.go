package ice

import (
	"log/slog"
	"net"
	"testing"

	"github.com/pion/stun/v4"
	"go.uber.org/goleak"

	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/internal/udp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// replies keeps what is written, and sends nothing.
type replies struct {
	net.PacketConn
	written []*stun.Message
}

func (r *replies) WriteTo(b []byte, _ net.Addr) (int, error) {
	m := new(stun.Message)
	r.written = append(r.written, m)
	return len(b), stun.Decode(b, m)
}

type liteTest struct {
	*Lite
	out *replies
}

func newLiteTest(t testing.TB) liteTest {
	path := netem.NewPath(1, netem.Link{})
	t.Cleanup(path.Close)
	out := &replies{PacketConn: path.Server()}
	return liteTest{NewLite(udp.NewSocket(out, slog.New(slog.DiscardHandler))), out}
}

func from(port int) udp.Route {
	return udp.RouteTo(&net.UDPAddr{IP: net.IPv4(192, 0, 2, 1), Port: port})
}

var (
	nominate   = stun.RawAttribute{Type: stun.AttrUseCandidate}
	controlled = stun.RawAttribute{Type: stun.AttrICEControlled, Value: make([]byte, 8)}
)

func request(c Credentials, remote string, extra ...stun.Setter) *stun.Message {
	setters := append([]stun.Setter{stun.BindingRequest, stun.TransactionID, stun.NewUsername(c.Ufrag + ":" + remote)}, extra...)
	return stun.MustBuild(append(setters, stun.NewShortTermIntegrity(c.Pwd))...)
}

// check returns the reply, if there is one.
func (l liteTest) check(port int, m *stun.Message) *stun.Message {
	l.out.written = nil
	if l.HandleSTUN(&udp.Packet{Data: m.Raw, From: from(port)}); l.out.written == nil {
		return nil
	}
	return l.out.written[0]
}

func (l liteTest) data(port int) bool {
	return l.Deliver(&udp.Packet{Data: []byte{23}, From: from(port)})
}

func TestLiteAnswersOnlyAuthenticChecks(t *testing.T) {
	l := newLiteTest(t)
	p := l.NewPeer()
	c := p.Credentials("peer")
	for name, m := range map[string]*stun.Message{
		"wrong password":   request(Credentials{c.Ufrag, "wrong"}, "peer"),
		"wrong ufrag":      request(Credentials{"wrong", c.Pwd}, "peer"),
		"wrong peer ufrag": request(c, "wrong"),
		"no integrity":     stun.MustBuild(stun.BindingRequest, stun.TransactionID, stun.NewUsername(c.Ufrag+":peer")),
		"a response":       request(c, "peer", stun.BindingSuccess),
	} {
		if l.check(1, m) != nil || l.data(1) {
			t.Errorf("%s: answered", name)
		}
	}
	if reply := l.check(1, request(c, "peer", controlled)); reply.Type != stun.BindingError || l.data(1) {
		t.Errorf("a controlled peer got %v", reply)
	}

	m := request(c, "peer")
	reply := l.check(1, m)
	var mapped stun.XORMappedAddress
	if mapped.GetFrom(reply) != nil || mapped.String() != "192.0.2.1:1" || reply.TransactionID != m.TransactionID ||
		reply.Check(stun.NewShortTermIntegrity(c.Pwd), stun.Fingerprint) != nil {
		t.Errorf("got %v for %v", reply, mapped)
	}
	if <-p.Ready; !l.data(1) || l.data(2) || p.Link.Len() != 1 {
		t.Error("data does not follow the check")
	}
	if p.Close(); l.check(1, m) != nil || len(l.byAddr)+len(l.byUfrag) > 0 {
		t.Error("a closed peer is remembered")
	}
}

func TestLitePath(t *testing.T) {
	l := newLiteTest(t)
	p := l.NewPeer()
	expect := func(port int, why string) {
		t.Helper()
		if got := p.Link.RemoteAddr().(*net.UDPAddr).Port; got != port {
			t.Fatalf("sending to %d, want %d: %s", got, port, why)
		}
	}
	c := p.Credentials("old")
	l.check(1, request(c, "old"))
	l.check(2, request(c, "old"))
	expect(1, "the first check")
	forged := request(c, "old")
	forged.Add(stun.AttrUseCandidate, nil)
	l.check(2, forged)
	expect(1, "a nomination after the integrity does not count")
	l.check(2, request(c, "old", nominate))
	expect(2, "the nomination")
	l.data(1)
	expect(1, "the peer's data")

	_, _, before := p.Link.Path()
	next := p.Credentials("new")
	l.check(3, request(next, "new"))
	if l.check(1, request(c, "old")) == nil {
		t.Error("the old path lost its consent during the restart")
	}
	expect(1, "a restart keeps the old path")
	l.check(3, request(next, "new", nominate))
	l.data(1)
	expect(3, "late data does not undo a restart")
	if _, _, after := p.Link.Path(); after != before+1 {
		t.Errorf("the path changed %d times", after-before)
	}

	for port := range 1000 {
		l.check(100+port, request(next, "new"))
		p.Credentials(string(rune(port)))
	}
	if len(l.byAddr) > maxRoutes || len(l.byUfrag) > 2 {
		t.Errorf("%d routes and %d credentials", len(l.byAddr), len(l.byUfrag))
	}
}

// Nothing ties a check to its source address, so whoever has seen one can repeat it
// from others (RFC 8445 §19.2).
func TestReplayedChecksDoNotLockThePeerOut(t *testing.T) {
	l := newLiteTest(t)
	p := l.NewPeer()
	captured := request(p.Credentials("peer"), "peer", nominate)
	l.check(1, captured)
	replay := func(port int) {
		for i := range 2 * maxRoutes {
			l.check(port+i, captured)
		}
	}
	sendsTo := func() int { return p.Link.RemoteAddr().(*net.UDPAddr).Port }

	if replay(100); sendsTo() != 1 {
		t.Fatalf("a replayed nomination moved the link to %d", sendsTo())
	}
	l.check(2, captured)
	l.data(2)
	if replay(200); !l.data(2) {
		t.Error("the route in use was forgotten")
	}
	if !l.data(1) || sendsTo() != 1 {
		t.Errorf("after data on the nominated route the link sends to %d", sendsTo())
	}
	if len(l.byAddr) > maxRoutes {
		t.Errorf("%d routes", len(l.byAddr))
	}
}

func FuzzLite(f *testing.F) {
	l := newLiteTest(f)
	g := &generation{peer: l.NewPeer(), local: Credentials{"ours", "password"}, remoteUfrag: "peer"}
	l.byUfrag["ours"] = g
	f.Add(request(g.local, "peer", nominate).Raw)
	f.Fuzz(func(t *testing.T, packet []byte) {
		m := &stun.Message{Raw: packet}
		if l.check(1, m) != nil && (m.Decode() != nil || stun.NewShortTermIntegrity("password").Check(m) != nil) {
			t.Fatal("a check without the password was answered")
		}
	})
}
