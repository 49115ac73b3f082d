// Command browser is the interop endpoint on Chromium or Firefox.
//
// A browser takes seconds to start, so one serves every cell:
//
//	browser host NAME PROGRAM   starts it, prints "ready", and runs until stdin ends
//	browser attach NAME         is an endpoint: one RTCPeerConnection in its page
//
// The two meet at a Unix socket in the directory $INTEROP_BROWSERS. Browsers gather on
// every interface, so the matrix command sets that only inside its network namespace.
package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"log"
	"net"
	"os"
	"path/filepath"
)

var errUnsupported = errors.New("unsupported")

func main() {
	log.SetFlags(0)
	dir, args := os.Getenv("INTEROP_BROWSERS"), os.Args[1:]
	var err error
	switch {
	case dir == "":
		err = errors.New("INTEROP_BROWSERS is not set: use go run ./matrix")
	case len(args) == 3 && args[0] == "host":
		err = host(args[1], args[2], filepath.Join(dir, args[1]))
	case len(args) == 2 && args[0] == "attach":
		err = attach(socketIn(filepath.Join(dir, args[1])))
	default:
		err = errors.New("usage: browser host NAME PROGRAM | browser attach NAME")
	}
	if errors.Is(err, errUnsupported) {
		os.Exit(127)
	} else if err != nil {
		log.Fatal(err)
	}
}

func socketIn(dir string) string { return filepath.Join(dir, "socket") }

// attach passes the contract's lines to and from the page, which has two more for what a
// program does by other means: "log" and "unsupported".
func attach(socket string) error {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: socket})
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := json.NewEncoder(conn).Encode(map[string]string{"ROLE": os.Getenv("ROLE"), "TESTCASE": os.Getenv("TESTCASE")}); err != nil {
		return err
	}
	go func() {
		_, _ = io.Copy(conn, os.Stdin)
		_ = conn.CloseWrite()
	}()
	for events := bufio.NewReader(conn); ; {
		line, err := events.ReadBytes('\n')
		if errors.Is(err, io.EOF) {
			return nil // perhaps within a line, which the end of our input cut short
		} else if err != nil {
			return err
		}
		var event struct{ Type, Reason string }
		if err := json.Unmarshal(line, &event); err != nil {
			return err
		}
		switch event.Type {
		case "log":
			log.Print(event.Reason)
		case "unsupported":
			log.Print(event.Reason)
			return errUnsupported
		default:
			if _, err := os.Stdout.Write(line); err != nil {
				return err
			}
		}
	}
}
