package datachannel

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/internal/netns"
)

// pcap is a capture file of raw IPv4 packets.
type pcap struct {
	mu   sync.Mutex
	data []byte
}

const protocolUDP, protocolSCTP = 17, 132

func (c *pcap) add(from, to net.IP, protocol uint32, payload []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	put := func(words ...uint32) { c.data = must(binary.Append(c.data, binary.BigEndian, words)) }
	if c.data == nil {
		const magic, version, rawIP = 0xa1b2c3d4, 2<<16 | 4, 101
		put(magic, version, 0, 0, 65535, rawIP)
	}
	now, size := time.Now(), uint32(20+len(payload))
	put(uint32(now.Unix()), uint32(now.Nanosecond()/1000), size, size)
	put(0x45<<24|size, 0, 64<<24|protocol<<16, binary.BigEndian.Uint32(from.To4()), binary.BigEndian.Uint32(to.To4()))
	c.data = append(c.data, payload...)
}

// tapped records what a connection writes.
type tapped struct {
	net.PacketConn
	capture *pcap
}

func (tapped) DontFragment() bool { return true }

func (c tapped) WriteTo(b []byte, to net.Addr) (int, error) {
	src, dst := c.LocalAddr().(*net.UDPAddr), to.(*net.UDPAddr)
	header := must(binary.Append(nil, binary.BigEndian, []uint16{uint16(src.Port), uint16(dst.Port), uint16(8 + len(b)), 0}))
	c.capture.add(src.IP, dst.IP, protocolUDP, append(header, b...))
	return c.PacketConn.WriteTo(b, to)
}

// recordSession uses most of what the transports can put on the wire.
func recordSession(t *testing.T, transport channel.Transport) (capture, keys []byte) {
	var file pcap
	var keyLog bytes.Buffer
	synctest.Test(t, func(t *testing.T) {
		ctx := testContext(t)
		path := netem.NewPath(1, cleanLink)
		defer path.Close()
		l := must(ListenPacket(tapped{path.Server(), &file}, nil))
		defer l.Close()
		cfg := pinned(l, transport)
		cfg.KeyLog = &keyLog
		client := closeLater(t, must(DialPacket(ctx, tapped{path.Client(), &file}, l.Addr(), cfg)))
		server := accept(t, l)
		converse(t, client, server)

		timed := must(client.OpenChannel(ctx, channel.Config{Label: "timed", Unordered: true, Reliability: channel.Lifetime(10 * time.Millisecond)}))
		path.Set(netem.Link{Delay: testRTT / 2, Loss: 0.1})
		for range 100 {
			if err := errors.Join(timed.SendText(ctx, strings.Repeat("text ", 500)), timed.Send(ctx, nil)); err != nil {
				t.Fatal(err)
			}
			time.Sleep(20 * time.Millisecond)
		}
		transfer(t, server, client, 100<<10, nil)
		path.Set(cleanLink)
		time.Sleep(12 * time.Second) // keep-alives
		if err := errors.Join(timed.Shutdown(ctx), client.Shutdown(ctx)); err != nil {
			t.Fatal(err)
		}
	})
	return file.data, keyLog.Bytes()
}

func tshark(t *testing.T, capture, keys []byte, args ...string) string {
	dir := t.TempDir()
	keyFile := filepath.Join(dir, "keys")
	cmd := exec.CommandContext(t.Context(), netns.Require(t, "tshark", "tshark"), append(args, "-n", "-r", "-", "-o", "tls.keylog_file:"+keyFile)...)
	cmd.Stdin, cmd.Env = bytes.NewReader(capture), append(os.Environ(), "HOME="+dir)
	if err := os.WriteFile(keyFile, keys, 0o600); err != nil {
		t.Fatal(err)
	}
	return string(must(cmd.Output()))
}

func expectWellFormed(t *testing.T, dissection string, want ...string) {
	t.Helper()
	for _, s := range want {
		if !strings.Contains(dissection, s) {
			t.Errorf("no %s in the decrypted capture", s)
		}
	}
	for frame := range strings.SplitSeq(dissection, "\n\n") {
		// A tshark that does not know RESET_STREAM_AT takes its fields for further frames.
		frame, _, _ = strings.Cut(frame, "Unknown Frame Type 0x24")
		if strings.Contains(frame, "Malformed") || strings.Contains(frame, "(Error/") || strings.Contains(frame, "Decryption failed") {
			t.Fatalf("tshark objects to\n%s", frame)
		}
	}
}

func TestTsharkFindsNothingMalformed(t *testing.T) {
	t.Run("qdc", func(t *testing.T) {
		capture, keys := recordSession(t, channel.QDC)
		expectWellFormed(t, tshark(t, capture, keys, "-V", "-d", "udp.port==1-65535,quic"),
			"Finished", "STREAM id=", "RESET_STREAM", "CONNECTION_CLOSE", hex.EncodeToString([]byte("hello")))
	})
	t.Run("sctp", func(t *testing.T) {
		capture, keys := recordSession(t, channel.SCTP)
		const asDTLS = "udp.port==1-65535,dtls"
		expectWellFormed(t, tshark(t, capture, keys, "-V", "-d", asDTLS), "Finished", "Close Notify")

		// Not every tshark looks for SCTP in what it has decrypted, so it gets that again, over IP.
		var inner pcap
		records := tshark(t, capture, keys, "-d", asDTLS, "--disable-protocol", "sctp", "-Y", "dtls.app_data",
			"-T", "fields", "-e", "ip.src", "-e", "ip.dst", "-e", "data.data")
		for line := range strings.Lines(records) {
			fields := strings.Fields(line)
			if len(fields) != 3 {
				t.Fatalf("a record was not decrypted: %q", line)
			}
			inner.add(net.ParseIP(fields[0]), net.ParseIP(fields[1]), protocolSCTP, must(hex.DecodeString(fields[2])))
		}
		expectWellFormed(t, tshark(t, inner.data, nil, "-V"),
			"INIT_ACK", "I_DATA", "SACK", "I_FORWARD_TSN", "RE_CONFIG", "HEARTBEAT", "SHUTDOWN", "DATA_CHANNEL_OPEN")
	})
}
