package packet_test

import (
	"bytes"
	"encoding/hex"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/datachannel/datachannel/sctp/internal/packet"
	"github.com/datachannel/datachannel/sctp/internal/script"
)

var peers = map[string]struct {
	features packet.Features
	streams  uint16
}{
	"chromium":       {script.Plain, 65535},
	"firefox":        {script.Interleaved, 65535},
	"libdatachannel": {script.Plain | packet.ZeroChecksum, 1024},
	"aiortc":         {script.Plain, 65535},
	"pion":           {script.Interleaved | packet.ZeroChecksum, 65535},
}

// eachCaptured yields the packets that real peers sent.
func eachCaptured(t testing.TB, f func(sender string, p []byte)) {
	for _, name := range []string{"chromium", "firefox", "libdatachannel", "aiortc"} {
		text, err := os.ReadFile("../../../testdata/captures/" + name + "-sctp.txt")
		if err != nil {
			t.Fatal(err)
		}
		for line := range strings.Lines(string(text)) {
			sender, digits, _ := strings.Cut(strings.TrimSpace(line), " ")
			p, err := hex.DecodeString(digits)
			if err != nil {
				t.Fatal(err)
			}
			f(sender, p)
		}
	}
}

func TestCapturedPacketsParse(t *testing.T) {
	greeted := map[string]bool{}
	eachCaptured(t, func(sender string, p []byte) {
		_, chunks, err := packet.Parse(p, true)
		if err != nil {
			t.Fatalf("%s: %x: %v", sender, p, err)
		}
		for len(chunks) > 0 {
			var c packet.Chunk
			c, chunks = chunks.Next()
			text := script.Describe(c)
			if strings.HasPrefix(text, "malformed") || strings.HasPrefix(text, "unknown") {
				t.Errorf("%s: %s", sender, text)
			}
			greeted[sender] = greeted[sender] || strings.HasSuffix(text, `[BE] stream=1 mid=1 ppid=51 "hi"`)
			if in, _ := packet.ParseInit(c.Value); c.Type == packet.TypeInit {
				if want := peers[sender]; in.Features != want.features || in.InStreams != want.streams {
					t.Errorf("%s: INIT is %+v, want %+v", sender, in, want)
				}
			}
			if again := reencode(c); again != nil && c.Type != packet.TypeInit && c.Type != packet.TypeInitAck &&
				!bytes.Equal(again, c.Append(nil)) && sender != "pion" { // pion counts padding in DCEP's ACK
				t.Errorf("%s: %s encodes as %x", sender, text, again)
			}
		}
	})
	for sender := range peers {
		if !greeted[sender] {
			t.Errorf("found no greeting from %s", sender)
		}
	}
}

func TestChecksum(t *testing.T) {
	eachCaptured(t, func(sender string, p []byte) {
		if bytes.Equal(p[8:12], make([]byte, 4)) {
			if _, _, err := packet.Parse(p, false); err == nil {
				t.Errorf("%s: a zero checksum passed where none was agreed", sender)
			}
			return
		}
		ours := slices.Clone(p)
		clear(ours[8:12])
		if packet.Seal(ours); !bytes.Equal(ours, p) {
			t.Errorf("%s: checksum %x, want %x", sender, ours[8:12], p[8:12])
		}
		ours[4] ^= 1
		if _, _, err := packet.Parse(ours, true); err == nil {
			t.Errorf("%s: a corrupt packet passed", sender)
		}
	})
}

func TestUnknownParametersFollowTheirActionBits(t *testing.T) {
	for _, c := range []struct {
		param          uint16
		goesOn, report bool
	}{{0x3fff, false, false}, {0x7fff, false, true}, {0xbfff, true, false}, {0xffff, true, true}} {
		v := packet.Param{Type: c.param, Value: []byte{1}}.Append(make([]byte, 16))
		in, err := packet.ParseInit(packet.Param{Type: 0xc000}.Append(v))
		if err != nil || in.Features.Has(packet.ForwardTSN) != c.goesOn || (len(in.Unrecognized) == 1) != c.report {
			t.Errorf("%#x: got %+v, %v", c.param, in, err)
		}
	}
}

func TestUnwrap(t *testing.T) {
	near := packet.Widen(0xfffffffe)
	for tsn, want := range map[uint32]uint64{0xfffffffd: near - 1, 0xffffffff: near + 1, 0: near + 2, 5: near + 7} {
		if got := packet.Unwrap(tsn, near); got != want {
			t.Errorf("Unwrap(%#x) = %#x, want %#x", tsn, got, want)
		}
	}
}

// reencode parses a chunk and encodes it again. It returns nil if it cannot.
func reencode(c packet.Chunk) []byte {
	switch c.Type {
	case packet.TypeData, packet.TypeIData:
		var d packet.Data
		if interleaved := c.Type == packet.TypeIData; d.Parse(c) == nil {
			return d.Frame(append(make([]byte, packet.DataHeaderLen(interleaved)), d.Payload...), len(d.Payload), interleaved)
		}
	case packet.TypeSack:
		if s := new(packet.Sack); s.Parse(c) == nil {
			return s.Append(nil)
		}
	case packet.TypeForwardTSN, packet.TypeIForwardTSN:
		if f := new(packet.Forward); f.Parse(c) == nil {
			return f.Append(nil, c.Type == packet.TypeIForwardTSN)
		}
	case packet.TypeInit, packet.TypeInitAck:
		if in, err := packet.ParseInit(c.Value); err == nil {
			in.Unrecognized = nil
			return in.Append(nil, c.Type)
		}
	case packet.TypeShutdown:
		if tsn, err := packet.ParseShutdown(c); err == nil {
			return packet.Shutdown(tsn).Append(nil)
		}
	case packet.TypeReconfig:
		p, _ := c.FirstParam()
		if r, err := packet.ParseReconfiguration(p); err == nil {
			return r.Chunk().Append(nil)
		}
	}
	return nil
}

// FuzzParse runs every parser, and checks that what one accepts survives encoding.
func FuzzParse(f *testing.F) {
	eachCaptured(f, func(_ string, p []byte) { f.Add(p[packet.HeaderLen:]) })
	peer := script.Peer{Init: script.NewInit(script.Interleaved)}
	f.Add(slices.Concat(script.Reset(1, 2, 3, 4), script.Response(1, packet.Denied), script.Sack(1, 2, 4, 5),
		peer.Forward(7, packet.Skip{Stream: 1, Unordered: true, MID: 9}), packet.Shutdown(3).Append(nil)))
	f.Fuzz(func(t *testing.T, body []byte) {
		_, chunks, _ := packet.Parse(append(make([]byte, packet.HeaderLen), body...), true)
		for len(chunks) > 0 {
			var c packet.Chunk
			c, chunks = chunks.Next()
			text, once := script.Describe(c), reencode(c)
			if once == nil {
				continue
			}
			again, rest := packet.Chunks(once).Next()
			if len(rest) > 0 || script.Describe(again) != text || !reflect.DeepEqual(reencode(again), once) {
				t.Errorf("%s became %s", text, script.Describe(again))
			}
		}
	})
}
