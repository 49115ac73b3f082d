// Hello connects a client to a server in one process, and sends one message.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
)

func main() {
	ctx := context.Background()
	ln := must(datachannel.Listen("127.0.0.1:0", nil))
	defer ln.Close()

	pin := &datachannel.Config{PeerFingerprints: []string{ln.Fingerprint()}}
	client := must(datachannel.Dial(ctx, ln.Addr().String(), pin))
	chat := must(client.OpenChannel(ctx, channel.Config{Label: "chat"}))
	check(chat.SendText(ctx, "hello"))
	check(client.Shutdown(ctx)) // returns once the server holds everything

	server := must(ln.Accept(ctx))
	msg := must(must(server.AcceptChannel(ctx)).Receive(ctx))
	fmt.Printf("%s over %v\n", msg.Data, server.Info().Transport)
}

func must[T any](v T, err error) T { check(err); return v }

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
