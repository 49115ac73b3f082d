package qdc_test

import (
	"context"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/quicvarint"

	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/conformance"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/qdc"
)

const mediaFlow = 6

// The client has a Mux and the server an accept loop of its own, and media flows
// both ways throughout.
func TestConformanceOnASharedConnection(t *testing.T) {
	conformance.Run(t, conformance.Subject{
		Light:      true,
		ReservedID: qdc.FlowBit,
		Connect: func(t *testing.T, path *netem.Path, limits channel.Limits) (channel.Conn, channel.Conn) {
			cfg := &qdc.Config{Limits: limits}
			client, server := quicPair(t, path.Client(), path.Server(), alpn.RoQMux, qdc.QUICConfig(cfg), qdc.QUICConfig(cfg))
			mux := must(qdc.NewMux(client, channel.Client, qdc.FlowBit, cfg))(t)
			guest := must(qdc.NewGuest(server, channel.Server, qdc.FlowBit, cfg))(t)
			go func() {
				for {
					str, err := mux.AcceptUniStream(context.Background())
					if err != nil {
						return
					}
					go discard(str)
				}
			}()
			go hostGuest(server, guest, discard)
			go trickleMedia(client)
			go trickleMedia(server)
			return mux.Conn(), guest.Conn()
		},
	})
}

func discard(str *quic.ReceiveStream) { _, _ = io.Copy(io.Discard, str) }

// hostGuest is an application's accept loop that keeps the guarantees of Guest.
func hostGuest(qc *quic.Conn, guest *qdc.Guest, media func(*quic.ReceiveStream)) {
	for {
		str, err := qc.AcceptUniStream(context.Background())
		if err != nil {
			return
		}
		go func() {
			if id, err := quicvarint.Peek(str); err != nil || !qdc.FlowBit(id) {
				guest.HandleStream(str)
				return
			}
			guest.SkipStream(str.StreamID())
			media(str)
		}()
	}
}

func trickleMedia(qc *quic.Conn) {
	for {
		str, err := qc.OpenUniStream()
		if err == nil {
			_, _ = str.Write([]byte{mediaFlow, 1, 0})
			_ = str.Close()
		} else if _, full := errors.AsType[*quic.StreamLimitReachedError](err); !full {
			return
		}
		select {
		case <-time.After(300 * ms):
		case <-qc.Context().Done():
			return
		}
	}
}
