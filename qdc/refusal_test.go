package qdc_test

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/qdc"
)

func TestRefusalIsNoReceipt(t *testing.T) {
	for _, token := range []string{alpn.Draft, alpn.Ext} {
		for name, meanwhile := range map[string]func(server channel.Conn){
			"the closes cross":        func(channel.Conn) {},
			"the refusal comes first": func(channel.Conn) { time.Sleep(time.Second) },
			"the connection is closed": func(server channel.Conn) {
				time.Sleep(cleanLink.Delay * 3 / 2)
				server.Close()
			},
		} {
			t.Run(token+"/"+name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					client, server := connPair(t, token, &qdc.Config{Limits: channel.Limits{AcceptBacklog: 1}})
					kept := open(t, client, channel.Config{})
					check(t, kept.Send(t.Context(), []byte("held")))
					time.Sleep(time.Second)
					refused := open(t, client, channel.Config{})
					check(t, refused.Send(t.Context(), []byte("discarded")))
					meanwhile(server)
					err := refused.Shutdown(t.Context())
					if closed, ok := errors.AsType[*channel.ClosedError](err); err == nil || client.Context().Err() == nil && (!ok || !closed.Remote) {
						t.Errorf("Shutdown of the refused channel: %v", err)
					}
					must(server.AcceptChannel(t.Context()))(t)
					check(t, kept.Shutdown(t.Context()))
				})
			})
		}
	}
}
