// Roq shares one QUIC connection between RTP over QUIC and data channels. It sends
// two flows of video, one in datagrams and one on streams, beside a chat and a file
// transfer that takes all the bandwidth left, and prints the video's delay.
//
// Both ends run in this process, so they share a clock.
package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"time"

	"github.com/quic-go/quic-go"
	"golang.org/x/sync/errgroup"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/qdc"
)

func main() {
	duration := flag.Duration("duration", 3*time.Second, "how long to send")
	flag.Parse()
	if err := run(context.Background(), *duration); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, duration time.Duration) error {
	sender, receiver, closeAll, err := connect(ctx)
	if err != nil {
		return err
	}
	defer closeAll()

	video := newVideo(duration)
	watching, stopWatching := context.WithCancel(ctx)
	defer stopWatching()
	go video.receiveDatagrams(watching, receiver)
	go video.receiveStreams(watching, receiver)

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return video.send(ctx, sender) })
	group.Go(func() error { return chat(ctx, sender.Conn(), video.end) })
	group.Go(func() error { return sendFile(ctx, sender.Conn(), video.end) })
	for range 2 {
		group.Go(func() error { return receiveChannel(ctx, receiver.Conn(), duration) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	// This ends the data channels alone. The media could go on.
	if err := sender.Conn().Shutdown(watching); err != nil {
		return err
	}
	video.report()
	return nil
}

// connect makes the QUIC connection as a RoQ application would, and shares it.
func connect(ctx context.Context) (sender, receiver *qdc.Mux, closeAll func(), err error) {
	cert, err := datachannel.NewCertificate()
	if err != nil {
		return nil, nil, nil, err
	}
	protocols := []string{alpn.RoQMux}
	ln, err := quic.ListenAddr("127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{cert}, NextProtos: protocols}, qdc.QUICConfig(nil))
	if err != nil {
		return nil, nil, nil, err
	}
	defer ln.Close()
	client, err := quic.DialAddr(ctx, ln.Addr().String(), &tls.Config{
		NextProtos:         protocols,
		InsecureSkipVerify: true, // no CA is involved: the fingerprint is checked instead
		VerifyPeerCertificate: func(chain [][]byte, _ [][]*x509.Certificate) error {
			if datachannel.Fingerprint(tls.Certificate{Certificate: chain}) != datachannel.Fingerprint(cert) {
				return errors.New("the server has another certificate")
			}
			return nil
		},
	}, qdc.QUICConfig(nil))
	if err != nil {
		return nil, nil, nil, err
	}
	server, err := ln.Accept(ctx)
	if err != nil {
		return nil, nil, nil, err
	}
	flows := qdc.FlowIDs(datagramFlow, streamFlow)
	sender, err = qdc.NewMux(client, channel.Client, flows, nil)
	if err != nil {
		return nil, nil, nil, err
	}
	receiver, err = qdc.NewMux(server, channel.Server, flows, nil)
	return sender, receiver, func() { _ = client.CloseWithError(0, "") }, err
}

func chat(ctx context.Context, conn channel.Conn, end time.Time) error {
	ch, err := conn.OpenChannel(ctx, channel.Config{Label: "chat", Priority: channel.PriorityHigh})
	if err != nil {
		return err
	}
	for i := 1; time.Now().Before(end); i++ {
		if err := ch.SendText(ctx, fmt.Sprintf("line %d", i)); err != nil {
			return err
		}
		time.Sleep(100 * time.Millisecond)
	}
	return ch.Shutdown(ctx)
}

func sendFile(ctx context.Context, conn channel.Conn, end time.Time) error {
	ch, err := conn.OpenChannel(ctx, channel.Config{Label: "file", Priority: channel.PriorityBelowNormal})
	if err != nil {
		return err
	}
	for block := make([]byte, 64<<10); time.Now().Before(end); {
		if err := ch.Send(ctx, block); err != nil {
			return err
		}
	}
	return ch.Shutdown(ctx)
}

func receiveChannel(ctx context.Context, conn channel.Conn, duration time.Duration) error {
	ch, err := conn.AcceptChannel(ctx)
	if err != nil {
		return err
	}
	var messages, bytes int
	for {
		msg, err := ch.Receive(ctx)
		if errors.Is(err, io.EOF) {
			fmt.Printf("channel %q: %d messages, %.1f Mbit/s\n", ch.Config().Label, messages, float64(bytes)*8/1e6/duration.Seconds())
			return nil
		}
		if err != nil {
			return err
		}
		messages++
		bytes += len(msg.Data)
	}
}
