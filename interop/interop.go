package interop

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"regexp"
	"time"

	"github.com/datachannel/datachannel/interop/internal/endpoint"
	"github.com/datachannel/datachannel/interop/internal/report"
)

// ErrFailed matches the error of a run in which a cell failed, other than by a known
// fault of a peer.
var ErrFailed = errors.New("failed")

// Options says what to run, and where the outcome goes.
type Options struct {
	// QDC is the path of the qdc command, which is our endpoint and the gateway.
	QDC string

	// File names a JSON file of further implementations, each of which meets ours.
	// With Cross they also meet each other.
	File  string
	Cross bool

	// Echo is the address, or the URL for offers, of an echo server. If it is set, our
	// client runs against that alone, in EchoProtocol ("auto" by default), and demands
	// EchoFingerprint, which only a URL can do without.
	Echo, EchoProtocol, EchoFingerprint string

	// Pairs and Cases, if set, keep to those whose name matches. SkipPairs leaves out.
	Pairs, SkipPairs, Cases *regexp.Regexp

	// Host is the local address of all traffic. The default is 127.0.0.1.
	Host netip.Addr

	// Timeout bounds each cell. The default is 30 s.
	Timeout time.Duration

	// Jobs is how many cells run at once. Most of them only wait, so the default is
	// four for each CPU, up to 16.
	Jobs int

	// Table, JSON and HTML each get the outcome in that form, if set. Color is for Table.
	Table, JSON, HTML io.Writer
	Color             bool

	// LogDir, if set, gets each cell's logs, key log and packet capture.
	LogDir string

	// Progress, if set, is called after each cell, by one goroutine at a time. failed
	// leaves out known faults.
	Progress func(done, failed, total int)
}

// Run runs the matrix and writes its outcome. No process outlives it.
func Run(ctx context.Context, o Options) error {
	r, err := o.run(ctx)
	if err != nil {
		return err
	}
	if err := o.write(r); err != nil {
		return err
	}
	if n := r.Totals.Failed - r.Totals.Known; n > 0 {
		return fmt.Errorf("%d of %d cells %w", n, r.Totals.Passed+r.Totals.Failed+r.Totals.Unsupported, ErrFailed)
	}
	return nil
}

func (o *Options) write(r *report.Report) (err error) {
	if o.Table != nil {
		err = r.WriteTable(o.Table, o.Color)
	}
	if o.JSON != nil {
		err = errors.Join(err, r.WriteJSON(o.JSON))
	}
	if o.HTML != nil {
		err = errors.Join(err, r.WriteHTML(o.HTML))
	}
	return err
}

// Endpoint is this library's endpoint, as the process's environment describes it. It
// returns when commands ends. An error that matches [errors.ErrUnsupported] calls for
// exit status 127.
func Endpoint(ctx context.Context, commands io.Reader, events, log io.Writer) error {
	return endpoint.Run(ctx, os.Getenv, commands, events, log)
}
