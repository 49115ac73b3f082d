// P2p is a chat between two Go programs, either of which may be behind a NAT.
//
// Start one with -offer and the other without. Each prints one line, which you carry
// to the other by any means that nobody can tamper with. Across the Internet, give
// both a -server.
package main

import (
	"bufio"
	"context"
	"encoding/base64"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"strings"
	"time"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
)

func main() {
	var server datachannel.ICEServer
	offer := flag.Bool("offer", false, "make the offer; the other side answers it")
	flag.StringVar(&server.URL, "server", "", "a STUN or TURN server, as stun:HOST:PORT or turn:HOST:PORT")
	flag.StringVar(&server.Username, "user", "", "the TURN user name")
	flag.StringVar(&server.Password, "password", "", "the TURN password")
	flag.Parse()
	log.SetFlags(0)

	cfg := &datachannel.Config{IdleTimeout: 2 * time.Minute} // time to copy and paste
	if server.URL != "" {
		cfg.ICE.Servers = []datachannel.ICEServer{server}
	}
	if err := run(context.Background(), cfg, *offer, os.Stdin, os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, cfg *datachannel.Config, offer bool, in io.Reader, out io.Writer) error {
	peer, err := datachannel.NewPeer(cfg)
	if err != nil {
		return err
	}
	defer peer.Close()

	term := terminal{bufio.NewScanner(in), out}
	if offer {
		err = makeOffer(ctx, peer, term)
	} else {
		err = makeAnswer(ctx, peer, term)
	}
	if err != nil {
		return err
	}
	conn, err := peer.Connect(ctx)
	if err != nil {
		return err
	}
	log.Printf("Connected to %v by %v. Type away; Ctrl-D ends.", conn.Info().RemoteAddr, conn.Info().Transport)
	return chat(ctx, conn, term)
}

func makeOffer(ctx context.Context, peer *datachannel.Peer, term terminal) error {
	offer, err := peer.Offer(ctx)
	if err != nil {
		return err
	}
	term.give(offer)
	answer, err := term.take()
	if err != nil {
		return err
	}
	return peer.SetAnswer(answer)
}

func makeAnswer(ctx context.Context, peer *datachannel.Peer, term terminal) error {
	offer, err := term.take()
	if err != nil {
		return err
	}
	answer, err := peer.Answer(ctx, offer)
	if err == nil {
		term.give(answer)
	}
	return err
}

func chat(ctx context.Context, conn channel.Conn, term terminal) error {
	// Both sides open a negotiated channel, so neither has to accept it.
	ch, err := conn.OpenChannel(ctx, channel.Config{Label: "chat", Negotiated: true})
	if err != nil {
		return err
	}
	go func() {
		for term.lines.Scan() && ch.Send(ctx, term.lines.Bytes()) == nil {
		}
		_ = ch.Close()
	}()
	for {
		m, err := ch.Receive(ctx)
		if errors.Is(err, io.EOF) {
			return conn.Shutdown(ctx)
		} else if err != nil {
			return err
		}
		fmt.Fprintf(term.out, "peer: %q\n", m.Data)
	}
}

// terminal carries descriptions as single lines, which are easy to copy.
type terminal struct {
	lines *bufio.Scanner
	out   io.Writer
}

func (t terminal) give(description string) {
	log.Print("Give this line to the other side:")
	fmt.Fprintln(t.out, base64.StdEncoding.EncodeToString([]byte(description)))
}

func (t terminal) take() (string, error) {
	log.Print("Paste the other side's line:")
	if !t.lines.Scan() {
		return "", errors.New("the input ended before the other side's line")
	}
	description, err := base64.StdEncoding.DecodeString(strings.TrimSpace(t.lines.Text()))
	return string(description), err
}
