package datachannel

import (
	"testing"

	"github.com/datachannel/datachannel/channel"
)

// BenchmarkLoopback shows what the socket layer costs on each way in.
func BenchmarkLoopback(b *testing.B) {
	for _, way := range []string{"direct", "listener", "peers"} {
		for _, transport := range bothTransports {
			b.Run(way+"/"+transport.String(), func(b *testing.B) {
				from, to := connectBy(b, way, &Config{Transports: only(transport), ICE: loopbackICE, InsecureSkipVerify: true})
				ctx, message := b.Context(), make([]byte, 16<<10)
				out := must(from.OpenChannel(ctx, channel.Config{}))
				go func() {
					for out.Send(ctx, message) == nil {
					}
				}()
				in := must(to.AcceptChannel(ctx))
				b.SetBytes(int64(len(message)))
				for b.Loop() {
					must(in.Receive(ctx))
				}
			})
		}
	}
}

func connectBy(b *testing.B, way string, cfg *Config) (from, to channel.Conn) {
	ctx := b.Context()
	l, offerer, answerer := must(Listen("127.0.0.1:0", cfg)), must(NewPeer(cfg)), must(NewPeer(cfg))
	b.Cleanup(func() { _, _, _, _, _ = from.Close(), to.Close(), offerer.Close(), answerer.Close(), l.Close() })
	switch way {
	case "direct":
		return must(Dial(ctx, l.Addr().String(), cfg)), must(l.Accept(ctx))
	case "listener":
		err := offerer.SetAnswer(must(l.Answer(must(offerer.Offer(ctx)))))
		return must(must(offerer, err).Connect(ctx)), must(l.Accept(ctx))
	default:
		err := offerer.SetAnswer(must(answerer.Answer(ctx, must(offerer.Offer(ctx)))))
		return must(must(offerer, err).Connect(ctx)), must(answerer.Connect(ctx))
	}
}
