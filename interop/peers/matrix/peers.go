package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"time"
)

// envDir has the directory of the built programs, inside the namespace. The browsers'
// files go there too.
const envDir = "INTEROP_BROWSERS"

// browserStartTime allows for a cold disk on a busy machine.
const browserStartTime = 2 * time.Minute

// peer is an implementation that must be installed.
type peer struct {
	name string

	// programs are the names that its program goes by. If there are check arguments,
	// it must succeed with them.
	programs, check []string

	install string
}

var peers = []peer{
	{"chromium", []string{"chromium", "chromium-browser", "google-chrome"}, nil, "sudo apt-get install chromium"},
	{"firefox", []string{"firefox-esr", "firefox"}, nil, "sudo apt-get install firefox-esr"},
	{
		"libdatachannel", []string{"node"}, []string{"-e", `require("./libdatachannel/node_modules/node-datachannel")`},
		"Node.js, then (cd interop/peers/libdatachannel && npm install)",
	},
	{"aiortc", []string{"/usr/bin/python3"}, []string{"-c", "from aiortc import RTCPeerConnection"}, "sudo apt-get install python3-aiortc"},
}

// find returns the path of the peer's program.
func (p peer) find(ctx context.Context) (string, bool) {
	for _, name := range p.programs {
		program, err := exec.LookPath(name)
		if err == nil && (p.check == nil || exec.CommandContext(ctx, program, p.check...).Run() == nil) {
			return program, true
		}
	}
	return "", false
}

// startBrowser returns when the browser's page takes endpoints.
func startBrowser(ctx context.Context, name, program string) (stop func(), err error) {
	cmd := exec.Command("browser-endpoint", "host", name, program)
	cmd.Stderr = os.Stderr
	stdin, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	stop = func() {
		_ = stdin.Close()
		_ = cmd.Wait() // it has said what went wrong
	}
	ctx, cancel := context.WithTimeout(ctx, browserStartTime)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = stdin.Close() })()
	if _, err := bufio.NewReader(stdout).ReadString('\n'); err != nil {
		stop()
		return nil, fmt.Errorf("%s did not load the endpoint's page", name)
	}
	return stop, nil
}
