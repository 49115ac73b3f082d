// File sends a file of any size as one streamed message, to a server in the same
// process, and prints the hash of what arrived.
//
//	go run ./examples/file FILE
package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/channel"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: file FILE")
	}
	ln, err := datachannel.Listen("127.0.0.1:0", nil)
	if err != nil {
		log.Fatal(err)
	}
	group, ctx := errgroup.WithContext(context.Background())
	group.Go(func() error { return receive(ctx, ln) })
	group.Go(func() error { return send(ctx, ln.Addr().String(), ln.Fingerprint(), os.Args[1]) })
	if err := group.Wait(); err != nil {
		log.Fatal(err)
	}
}

func send(ctx context.Context, addr, fingerprint, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	conn, err := datachannel.Dial(ctx, addr, &datachannel.Config{PeerFingerprints: []string{fingerprint}})
	if err != nil {
		return err
	}
	defer conn.Close()

	ch, err := conn.OpenChannel(ctx, channel.Config{Label: filepath.Base(path)})
	if err != nil {
		return err
	}
	w, err := ch.NextWriter(ctx, channel.Binary)
	if err != nil {
		return err
	}
	if _, err := io.Copy(w, file); err != nil {
		_ = w.Abort() // so that the receiver cannot take a part for the whole
		return err
	}
	if err := w.Close(); err != nil {
		return err
	}
	return conn.Shutdown(ctx)
}

func receive(ctx context.Context, ln *datachannel.Listener) error {
	defer ln.Close()
	conn, err := ln.Accept(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	ch, err := conn.AcceptChannel(ctx)
	if err != nil {
		return err
	}
	_, r, err := ch.NextReader(ctx)
	if err != nil {
		return err
	}
	defer r.Close()
	hash := sha256.New()
	n, err := io.Copy(hash, r)
	if err != nil {
		return err
	}
	fmt.Printf("%q: %d bytes, SHA-256 %x\n", ch.Config().Label, n, hash.Sum(nil))
	return conn.Shutdown(ctx)
}
