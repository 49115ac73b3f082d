package main

import (
	"bufio"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"sync"

	"golang.org/x/net/websocket"

	"github.com/datachannel/datachannel/interop/internal/contract"
	"github.com/datachannel/datachannel/interop/internal/process"
)

//go:embed endpoint.js
var script string

// firefoxPrefs stop what a new profile does on its first start. WebRTC keeps its defaults.
const firefoxPrefs = `
user_pref("browser.aboutwelcome.enabled", false);
user_pref("browser.newtabpage.enabled", false);
user_pref("browser.shell.checkDefaultBrowser", false);
user_pref("datareporting.policy.dataSubmissionEnabled", false);
user_pref("dom.ipc.processPrelaunch.enabled", false);
user_pref("network.captive-portal-service.enabled", false);
user_pref("network.connectivity-service.enabled", false);
user_pref("network.proxy.type", 0);
`

func command(name, program, profile, url string) (*exec.Cmd, error) {
	switch name {
	case "chromium":
		args := []string{
			"--headless", "--user-data-dir=" + profile, "--remote-debugging-port=0", "--disable-gpu", "--no-first-run", "--no-proxy-server",
			"--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-crash-reporter",
		}
		if os.Geteuid() == 0 {
			args = append(args, "--no-sandbox") // it does not start as root otherwise
		}
		return exec.Command(program, append(args, url)...), nil
	case "firefox":
		err := os.WriteFile(filepath.Join(profile, "user.js"), []byte(firefoxPrefs), 0o600)
		return exec.Command(program, "--headless", "--no-remote", "--profile", profile, url), err
	default:
		return nil, fmt.Errorf("%q is neither chromium nor firefox", name)
	}
}

// host runs a browser, with its files in dir, and joins each attached endpoint to its page.
func host(name, program, dir string) error {
	profile := filepath.Join(dir, "profile")
	if err := os.MkdirAll(profile, 0o700); err != nil {
		return err
	}
	endpoints, err := net.Listen("unix", socketIn(dir))
	if err != nil {
		return err
	}
	defer endpoints.Close()
	web, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer web.Close()

	ready := sync.OnceFunc(func() { fmt.Println("ready") })
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, "<!doctype html><meta charset=utf-8><title>Interop endpoint</title><script>%s</script>", script)
	})
	mux.Handle("GET /endpoint", websocket.Handler(func(page *websocket.Conn) {
		ready()
		if conn, err := endpoints.Accept(); err == nil {
			join(page, conn)
		}
	}))
	go func() { _ = http.Serve(web, mux) }()

	cmd, err := command(name, program, profile, "http://"+web.Addr().String())
	if err != nil {
		return err
	}
	output := &process.Log{Keep: 2 << 10}
	cmd.Env = append(os.Environ(), "HOME="+dir, "TMPDIR="+dir, "MOZ_CRASHREPORTER_DISABLE=1")
	cmd.Stdout, cmd.Stderr = output, output
	browser, err := process.Start(cmd)
	if err != nil {
		return err
	}
	defer browser.Kill()
	dismissed := make(chan error)
	go func() {
		_, err := io.Copy(io.Discard, os.Stdin)
		dismissed <- err
	}()
	select {
	case err := <-dismissed:
		return err
	case <-browser.Done():
		return errors.New(name + " has exited:\n" + output.String())
	}
}

// join turns lines into WebSocket messages and back, until either side ends.
func join(page *websocket.Conn, conn net.Conn) {
	defer conn.Close()
	go func() {
		defer page.Close()
		commands := bufio.NewScanner(conn)
		commands.Buffer(nil, contract.MaxLine)
		for commands.Scan() && websocket.Message.Send(page, commands.Text()) == nil {
		}
	}()
	// Browsers split a long message into frames, which this package does not join, so the
	// page ends each line itself.
	_, _ = io.Copy(conn, page)
}
