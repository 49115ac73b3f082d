package main_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/datachannel/datachannel/internal/netns"
)

// An environment variable, unlike a flag, reaches the test in its namespace.
var screenshots = os.Getenv("QDC_SCREENSHOTS")

type object = map[string]any

// chromium is a headless browser with one tab, driven by the DevTools protocol on pipes.
type chromium struct {
	t                 *testing.T
	commands, replies *os.File
	reader            *bufio.Reader
	id                int
	session           string
}

// startChromium must be called inside a network namespace.
func startChromium(t *testing.T) *chromium {
	cmd := exec.Command(netns.Require(t, "chromium", "chromium"), "--headless", "--remote-debugging-pipe", "--disable-gpu",
		"--no-first-run", "--disable-background-networking", "--no-proxy-server", "--user-data-dir="+t.TempDir())
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox")
	}
	theirIn, commands := openPipe(t)
	replies, theirOut := openPipe(t)
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{theirIn, theirOut}, &syscall.SysProcAttr{Setpgid: true}
	cmd.Env = append(os.Environ(), "TMPDIR="+shortTempDir(t))
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	theirOut.Close()
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = cmd.Wait()
	})

	c := &chromium{t: t, commands: commands, replies: replies, reader: bufio.NewReader(replies)}
	var tab struct{ TargetID, SessionID string }
	c.call("Target.createTarget", object{"url": "about:blank"}, &tab)
	c.call("Target.attachToTarget", object{"targetId": tab.TargetID, "flatten": true}, &tab)
	c.session = tab.SessionID
	return c
}

// shortTempDir has room in its name for a Unix socket.
func shortTempDir(t *testing.T) string {
	dir := must(os.MkdirTemp("", "qdc"))
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

func (c *chromium) call(method string, params object, result any) {
	c.t.Helper()
	c.id++
	request := object{"id": c.id, "method": method, "params": params}
	if c.session != "" {
		request["sessionId"] = c.session
	}
	must(c.commands.Write(append(must(json.Marshal(request)), 0)))
	_ = c.replies.SetReadDeadline(time.Now().Add(patience))
	for {
		line, err := c.reader.ReadBytes(0)
		if err != nil {
			c.t.Fatalf("%s: %v", method, err)
		}
		reply := struct {
			ID     int
			Result any
			Error  json.RawMessage
		}{Result: result}
		if err := json.Unmarshal(line[:len(line)-1], &reply); err != nil || reply.Error != nil {
			c.t.Fatalf("%s: %v %s", method, err, reply.Error)
		}
		if reply.ID == c.id {
			return
		}
	}
}

// eval runs the body of an async function, in which $ finds an element by its ID.
func (c *chromium) eval(format string, args ...any) string {
	c.t.Helper()
	var reply struct {
		Result           struct{ Value string }
		ExceptionDetails json.RawMessage
	}
	script := "(async ($) => {" + fmt.Sprintf(format, args...) + "})((id) => document.getElementById(id)).then(String)"
	c.call("Runtime.evaluate", object{"expression": script, "awaitPromise": true}, &reply)
	if reply.ExceptionDetails != nil {
		c.t.Fatalf("%s: %s", script, reply.ExceptionDetails)
	}
	return reply.Result.Value
}

func (c *chromium) await(condition string, args ...any) {
	c.t.Helper()
	eventually(c.t, func() bool { return c.eval("return !!("+condition+")", args...) == "true" }, func() string {
		return "never true: " + fmt.Sprintf(condition, args...) + "\n" + c.eval("return document.body.innerText")
	})
}

func (c *chromium) visit(url string) {
	c.t.Helper()
	c.call("Page.navigate", object{"url": url}, nil)
	c.await(`location.origin === %q && $("connection")?.onsubmit`, url)
}

// resize sets the size of the window, and saves a screenshot if they are asked for.
func (c *chromium) resize(name string, width, height int, scheme string) {
	c.call("Emulation.setDeviceMetricsOverride", object{"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false}, nil)
	c.call("Emulation.setEmulatedMedia", object{"features": []object{{"name": "prefers-color-scheme", "value": scheme}}}, nil)
	if screenshots == "" {
		return
	}
	c.eval(`await new Promise((done) => setTimeout(done, 300))`)
	var shot struct{ Data []byte }
	c.call("Page.captureScreenshot", object{}, &shot)
	if err := os.WriteFile(filepath.Join(screenshots, name+".png"), shot.Data, 0o600); err != nil {
		c.t.Fatal(err)
	}
}
