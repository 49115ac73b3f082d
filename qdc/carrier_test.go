package qdc_test

import (
	"testing"

	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/conformance"
	"github.com/datachannel/datachannel/internal/netem"
	"github.com/datachannel/datachannel/qdc"
)

func TestBlockedCallsEndWhenThePeerClosesOnlyQUIC(t *testing.T) {
	conformance.CarrierCloses(t, func(t *testing.T, path *netem.Path, limits channel.Limits) (channel.Conn, channel.Conn, func() error) {
		cfg := &qdc.Config{Limits: limits}
		client, server := quicPair(t, path.Client(), path.Server(), alpn.Draft, qdc.QUICConfig(cfg), qdc.QUICConfig(cfg))
		return must(qdc.NewConn(client, channel.Client, cfg))(t), must(qdc.NewConn(server, channel.Server, cfg))(t),
			func() error { return server.CloseWithError(0, "") }
	})
}
