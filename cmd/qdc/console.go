package main

import (
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/datachannel/datachannel/channel"
	"github.com/datachannel/datachannel/internal/pipe"
	"github.com/datachannel/datachannel/internal/printable"
)

// console is stderr: whole lines and, on a terminal, a line of progress below them.
type console struct {
	mu       sync.Mutex
	w        io.Writer
	progress int  // the width of the line of progress, if one is showing
	yielded  bool // the terminal shows messages, which progress would overwrite
}

// logf prints one line, whatever a peer has put into the arguments.
func (c *console) logf(format string, args ...any) {
	fmt.Fprintln(c, printable.Line(fmt.Sprintf(format, args...)))
}

// Write takes whole lines.
func (c *console) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.draw("")
	return c.w.Write(p)
}

// draw overwrites with spaces, which every terminal understands.
func (c *console) draw(progress string) {
	if c.progress > 0 || progress != "" {
		fmt.Fprintf(c.w, "\r%-*s\r", c.progress, progress)
		c.progress = len(progress)
	}
}

// pipeStreams returns stdin and stdout for package pipe, and starts to show their
// progress if stderr is a terminal. stop ends that with the totals.
func (c *console) pipeStreams(std streams, lines bool) (s *pipe.Streams, stop func()) {
	s = &pipe.Streams{
		In: std.in, Out: std.out, Lines: lines, Logf: c.logf,
		Typed: isTerminal(std.in), Shown: isTerminal(std.out),
	}
	if !isTerminal(std.err) || s.Typed && s.Shown {
		return s, func() {}
	}
	if s.Shown {
		s.Out = terminalOutput{c, std.out}
	}
	done := make(chan struct{})
	var drawing sync.WaitGroup
	drawing.Go(func() { c.showProgress(s, done) })
	return s, func() {
		close(done)
		drawing.Wait()
	}
}

func (c *console) showProgress(s *pipe.Streams, done <-chan struct{}) {
	const interval = 250 * time.Millisecond
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	totals := func() string {
		return fmt.Sprintf("sent %s, received %s", byteCount(s.Sent.Load()), byteCount(s.Received.Load()))
	}
	for before, then := int64(0), time.Now(); ; {
		select {
		case <-ticker.C:
		case <-done:
			if c.setProgress("") && s.Sent.Load()+s.Received.Load() > 0 {
				c.logf("%s", totals())
			}
			return
		}
		moved, now := s.Sent.Load()+s.Received.Load(), time.Now()
		if moved > before {
			c.setProgress(fmt.Sprintf("%s, %.1f Mbit/s", totals(), float64(moved-before)*8e-6/now.Sub(then).Seconds()))
		} else if moved > 0 {
			c.setProgress(totals())
		}
		before, then = moved, now
	}
}

func (c *console) setProgress(text string) (shown bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.yielded {
		c.draw(text)
	}
	return !c.yielded
}

// terminalOutput is a stdout that shares its terminal with a console.
type terminalOutput struct {
	console *console
	w       io.Writer
}

func (t terminalOutput) Write(p []byte) (int, error) {
	t.console.mu.Lock()
	t.console.draw("")
	t.console.yielded = true
	t.console.mu.Unlock()
	return t.w.Write(p)
}

func byteCount(n int64) string {
	if n < 1024 {
		return fmt.Sprint(n, " B")
	}
	value, prefixes := float64(n)/1024, "KMGTPE"
	for ; value >= 1024; value /= 1024 {
		prefixes = prefixes[1:]
	}
	return fmt.Sprintf("%.1f %ciB", value, prefixes[0])
}

// describeTransport names what a connection runs on, as in "qdc (ALPN qdc-04)".
func describeTransport(info channel.Info) string {
	if info.ALPN == "" {
		return info.Transport.String()
	}
	return fmt.Sprintf("%v (ALPN %s)", info.Transport, info.ALPN)
}
