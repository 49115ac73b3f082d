package pionsctp

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/pion/datachannel"

	"github.com/datachannel/datachannel/channel"
)

var channelTypes = []struct {
	theirs    datachannel.ChannelType
	parameter uint32
	ours      channel.Config
}{
	{datachannel.ChannelTypeReliable, 0, channel.Config{}},
	{datachannel.ChannelTypeReliableUnordered, 0, channel.Config{Unordered: true}},
	{datachannel.ChannelTypePartialReliableRexmit, 0, channel.Config{Reliability: channel.Retransmits(0)}},
	{datachannel.ChannelTypePartialReliableRexmitUnordered, 1, channel.Config{Reliability: channel.Retransmits(1), Unordered: true}},
	{datachannel.ChannelTypePartialReliableTimed, 40, channel.Config{Reliability: channel.Lifetime(40 * time.Millisecond)}},
	{datachannel.ChannelTypePartialReliableTimedUnordered, 40, channel.Config{Reliability: channel.Lifetime(40 * time.Millisecond), Unordered: true}},
}

const messages = 96

// message returns the nth message. Its first byte tells which it is.
func message(n int) channel.Message {
	sizes := []int{1, 100, 1200, 5000}
	return channel.Message{Data: bytes.Repeat([]byte{byte(n)}, sizes[n%4]), Kind: channel.Kind(n / 4 % 2)}
}

// exchange sends messages both ways, closes from one end, and judges what came.
func (p *pair) exchange(ours channel.DataChannel, theirs *datachannel.DataChannel, weClose bool) {
	atPion := make(chan []channel.Message)
	go func() {
		var got []channel.Message
		for buf := make([]byte, 8192); ; {
			n, text, err := theirs.ReadDataChannel(buf)
			if err != nil {
				if !errors.Is(err, io.EOF) {
					p.Errorf("pion's read: %v", err)
				}
				atPion <- got
				return
			}
			m := channel.Message{Data: bytes.Clone(buf[:n])}
			if text {
				m.Kind = channel.Text
			}
			got = append(got, m)
		}
	}()
	for n := range messages {
		m := message(n)
		_, err := theirs.WriteDataChannel(m.Data, m.Kind == channel.Text)
		must(p.T, err)
		if m.Kind == channel.Text {
			must(p.T, ours.SendText(p.ctx, string(m.Data)))
		} else {
			must(p.T, ours.Send(p.ctx, m.Data))
		}
		time.Sleep(50 * time.Millisecond)
	}
	if weClose {
		must(p.T, ours.Shutdown(p.ctx))
	} else {
		must(p.T, theirs.Close())
	}
	var atUs []channel.Message
	for {
		m, err := ours.Receive(p.ctx)
		if errors.Is(err, io.EOF) {
			break
		}
		must(p.T, err)
		atUs = append(atUs, m)
	}
	p.judge("we", ours.Config(), atUs)
	p.judge("pion", ours.Config(), <-atPion)
}

func (p *pair) judge(who string, cfg channel.Config, got []channel.Message) {
	var numbers []int
	for _, m := range got {
		n := int(m.Data[0])
		if want := message(n); !bytes.Equal(m.Data, want.Data) || m.Kind != want.Kind || slices.Contains(numbers, n) {
			p.Errorf("%+v: %s got message %d damaged or twice", cfg, who, n)
		}
		numbers = append(numbers, n)
	}
	least := messages
	if p.loss > 0 && !cfg.Reliability.Reliable() {
		least = messages / 2
	}
	if len(numbers) < least || !cfg.Unordered && !slices.IsSorted(numbers) {
		p.Errorf("%+v: %s got %v, want at least %d messages", cfg, who, numbers, least)
	}
}

func TestEveryChannelTypeThatWeOpen(t *testing.T) {
	eachPair(t, func(p *pair) {
		for i, c := range channelTypes {
			c.ours.Label, c.ours.Protocol, c.ours.Priority = "label", "protocol", channel.PriorityHigh
			ours, theirs := p.weOpen(c.ours)
			want := datachannel.Config{
				ChannelType: c.theirs, ReliabilityParameter: c.parameter,
				Label: "label", Protocol: "protocol", Priority: 512, LoggerFactory: quiet,
			}
			if theirs.Config != want {
				p.Errorf("pion accepted %+v, want %+v", theirs.Config, want)
			}
			p.exchange(ours, theirs, i%2 == 0)
		}
	})
}

func TestEveryChannelTypeThatPionOpens(t *testing.T) {
	eachPair(t, func(p *pair) {
		for i, c := range channelTypes {
			ours, theirs := p.theyOpen(p.theirID+2*uint16(i), datachannel.Config{
				ChannelType: c.theirs, ReliabilityParameter: c.parameter, Label: "label", Protocol: "protocol",
			})
			c.ours.Label, c.ours.Protocol, c.ours.Priority = "label", "protocol", channel.PriorityNormal
			if ours.Config() != c.ours {
				p.Errorf("accepted %+v, want %+v", ours.Config(), c.ours)
			}
			p.exchange(ours, theirs, i%2 == 1)
		}
	})
}

// roundTripAndClose echoes one message, and closes from our end.
func (p *pair) roundTripAndClose(ours channel.DataChannel, theirs *datachannel.DataChannel, data []byte) {
	must(p.T, ours.Send(p.ctx, data))
	buf := make([]byte, len(data)+16)
	n, err := theirs.Read(buf)
	must(p.T, err)
	_, err = theirs.Write(buf[:n])
	must(p.T, err)
	m, err := ours.Receive(p.ctx)
	if err != nil || !bytes.Equal(m.Data, data) {
		p.Fatalf("channel %d: echo has %d bytes, want %d: %v", ours.ID(), len(m.Data), len(data), err)
	}
	must(p.T, ours.Close())
	_, theirErr := theirs.Read(buf)
	if _, err := ours.Receive(p.ctx); !errors.Is(err, io.EOF) || !errors.Is(theirErr, io.EOF) {
		p.Fatalf("channel %d: after the close we read %v and pion %v", ours.ID(), err, theirErr)
	}
}

func TestPionReusesAnID(t *testing.T) {
	eachPair(t, func(p *pair) {
		for i := range 30 {
			ours, theirs := p.theyOpen(p.theirID, datachannel.Config{})
			p.roundTripAndClose(ours, theirs, []byte{byte(i)})
			time.Sleep(5 * time.Second) // pion does not wait for its own reset to end
		}
	})
}

func TestWeReuseIDs(t *testing.T) {
	eachPair(t, func(p *pair) {
		const channels = 600
		ids := map[uint64]bool{}
		for i := range channels {
			ours, theirs := p.weOpen(channel.Config{})
			ids[ours.ID()] = true
			p.roundTripAndClose(ours, theirs, []byte{byte(i)})
		}
		if len(ids) == channels {
			p.Error("no ID was used twice")
		}
	})
}

func TestLargeAndEmptyMessages(t *testing.T) {
	eachPair(t, func(p *pair) {
		for _, size := range []int{0, 256 << 10} {
			ours, theirs := p.weOpen(channel.Config{})
			p.roundTripAndClose(ours, theirs, bytes.Repeat([]byte{7}, size))
		}
	})
}

// pion drops a packet with a PAD chunk, so only the other style of probe works.
func TestWhatIsNegotiatedAndDiscovered(t *testing.T) {
	eachPair(t, func(p *pair) {
		time.Sleep(5 * time.Second)
		can := p.ours.Info().Capabilities
		if size := p.ours.Stats().PacketSize; size != 1500 || can.Interleaving != p.interleave || !can.Lifetime {
			p.Errorf("packets of %d bytes and %+v", size, can)
		}
	})
}

func TestShutdown(t *testing.T) {
	eachPair(t, func(p *pair) {
		ours, theirs := p.weOpen(channel.Config{})
		_, err := theirs.Write([]byte("last"))
		must(p.T, err)
		_ = p.theirs.Shutdown(p.ctx) // its last packet may be lost; what we see is judged
		m, err := ours.Receive(p.ctx)
		if _, end := ours.Receive(p.ctx); err != nil || string(m.Data) != "last" || !errors.Is(end, io.EOF) {
			p.Errorf("got %q and %v, then %v", m.Data, err, end)
		}
		must(p.T, p.ours.Shutdown(p.ctx))
	})
}
