package main_test

import (
	"io"
	"strings"
	"testing"

	"github.com/datachannel/datachannel/internal/netns"
)

func (c *chromium) connect() {
	c.t.Helper()
	c.eval(`$("connect").click()`)
	c.await(`$("status").dataset.state === "connected"`)
}

func (c *chromium) say(text string) {
	c.t.Helper()
	c.await(`$("send").matches(":enabled")`)
	c.eval(`$("message").value = %q; $("send").click()`, text)
}

func (c *chromium) hears(text string) {
	c.t.Helper()
	c.await(`[...document.querySelectorAll(".in p")].some((p) => p.textContent === %q)`, text)
}

// sendFile sends a file that holds a text many times.
func (c *chromium) sendFile(text string, times int, verdict string) {
	c.t.Helper()
	c.eval(`const picked = new DataTransfer();
		picked.items.add(new File([%q.repeat(%d)], "field-recording.wav"));
		$("file").files = picked.files;
		$("file").dispatchEvent(new Event("change"))`, text, times)
	c.await(`$("cancel").hidden`)
	if got := c.eval(`return $("file-status").textContent + $("progress").value`); !strings.Contains(got, verdict) || !strings.HasSuffix(got, ".1") {
		c.t.Errorf("the page says %q, want %q and a full bar", got, verdict)
	}
}

func TestPage(t *testing.T) {
	t.Parallel()
	if !netns.Enter(t) {
		return
	}
	browser := startChromium(t)
	run := func(name string, test func(*testing.T, *chromium)) {
		t.Run(name, func(t *testing.T) {
			browser.t = t
			test(t, browser)
		})
	}

	run("echo", func(t *testing.T, c *chromium) {
		s := echoServer(t, "--http", "0", "--token", "secret", "--once")
		c.visit(s.HTTP)
		c.eval(`$("connect").click()`)
		c.await(`$("error").textContent.includes("token") && !$("token").hidden`)
		c.resize("refused", 1280, 900, "light")
		c.eval(`$("token").value = "secret"`)
		c.connect()
		c.say("Grüße, 世界")
		c.hears("Grüße, 世界")
		for _, order := range []string{"ordered", "unordered"} {
			for policy, shown := range map[string]string{"": "reliable", "maxPacketLifeTime": "lifetime 900 ms", "maxRetransmits": "900 retransmits"} {
				c.eval(`$("order").value = %q; $("reliability").value = %q; $("limit").value = 900; $("open").click()`, order, policy)
				c.await(`$("channel-type").textContent === %q`, order+", "+shown)
				c.say(order + " " + shown)
				c.hears(order + " " + shown)
				c.eval(`$("channels").lastChild.lastChild.click()`)
				c.await(`$("channels").childElementCount === 1`)
			}
		}

		const html = `<img src=x onerror=alert(1)><marquee>`
		c.eval(`$("label").value = %q; $("open").click()`, html)
		c.say(html)
		c.hears(html)
		if got := c.eval(`return document.querySelectorAll("main img, marquee").length + $("channels").lastChild.firstChild.textContent`); got != "0"+html {
			t.Errorf("the markup did not stay text: %s", got)
		}

		c.await(`$("rtt-source").textContent.includes("echo") && $("rtt").textContent.endsWith("s")`)
		c.sendFile("0123456", 1<<20, "7 MiB came back intact")
		c.await(`$("totals").textContent === "7 MiB out, 7 MiB in"`)
		c.resize("desktop", 1280, 900, "light")
		c.resize("desktop-dark", 1280, 900, "dark")
		c.resize("phone", 360, 1500, "light")
		c.await(`document.documentElement.scrollWidth <= innerWidth`)
		c.eval(`$("connect").click()`)
		s.exits(0)
	})

	run("stdin and stdout", func(t *testing.T, c *chromium) {
		in, w := openPipe(t)
		s := listen(t, in, nil, "serve", "--http", "0")
		c.visit(s.HTTP)
		c.connect()
		c.say("hello")
		s.out.await(t, "hello\n")
		must(io.WriteString(w, "<b>welcome</b>\n"))
		c.hears("<b>welcome</b>")
		c.sendFile("0123456", 1<<20, "7 MiB delivered")
		c.await(`$("rtt-source").textContent.includes("ICE")`)
		s.interrupt().exits(0).printed("hello\n" + strings.Repeat("0123456", 1<<20))
		c.await(`$("error").textContent === "The server ended the connection." && $("status").dataset.state === "idle"`)
	})

	run("gateway", func(t *testing.T, c *chromium) {
		s := echoServer(t, "--transport", "qdc")
		c.visit(s.gateway("--http", "0").HTTP)
		c.connect()
		c.say("hello")
		c.hears("hello")
		c.await(`$("rtt-source").textContent.includes("echo")`)
		c.sendFile("0123456", 1<<20, "came back intact")
		c.sendFile("", 0, "0 B came back intact")
		got := c.eval("%s", exchange)
		if want := "text hi,binary 1 2 255,text hi,binary 1 2 255"; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})

	run("gateway to a plain server", func(t *testing.T, c *chromium) {
		g := echoServer(t, "--transport", "qdc", "--dialect", "draft").gateway("--http", "0")
		c.visit(g.HTTP)
		got := c.eval("%s", exchange)
		if want := "binary 104 105,binary 1 2 255,binary 104 105,binary 1 2 255"; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
		g.log.await(t, "retransmits 0 becomes lifetime")
	})

	run("gateway to the wrong server", func(t *testing.T, c *chromium) {
		s := echoServer(t)
		s.Fingerprint = strings.Repeat("ab", 32)
		c.visit(s.gateway("--http", "0").HTTP)
		c.eval(`$("connect").click()`)
		c.await(`/cannot reach its server.*fingerprint.*502/.test($("error").textContent)`)
	})
}

// exchange uses the browser's API without the page's help.
const exchange = `
	const pc = new RTCPeerConnection();
	const channels = [pc.createDataChannel("reliable"), pc.createDataChannel("lossy", {ordered: false, maxRetransmits: 0})];
	const opened = Promise.all(channels.map((channel) => new Promise((done) => (channel.onopen = done))));
	await pc.setLocalDescription();
	const answer = await fetch("/offer", {method: "POST", headers: {"Content-Type": "application/sdp"}, body: pc.localDescription.sdp});
	await pc.setRemoteDescription({type: "answer", sdp: await answer.text()});
	await opened;
	const got = [];
	for (const channel of channels) {
		channel.binaryType = "arraybuffer";
		for (const message of ["hi", new Uint8Array([1, 2, 255])]) {
			channel.send(message);
			const {data} = await new Promise((done) => (channel.onmessage = done));
			got.push(typeof data === "string" ? "text " + data : "binary " + new Uint8Array(data).join(" "));
		}
	}
	pc.close();
	return got;`
