package interop

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/datachannel/datachannel/interop/internal/cases"
	"github.com/datachannel/datachannel/interop/internal/contract"
	"github.com/datachannel/datachannel/interop/internal/report"
	"github.com/datachannel/datachannel/interop/internal/roster"
	"github.com/datachannel/datachannel/interop/internal/session"
)

// defaultTimeout leaves room for a few retransmission timeouts of a second, each twice
// the last, on a busy machine.
const defaultTimeout = 30 * time.Second

// job is a cell that has yet to run.
type job struct {
	pair   roster.Pair
	row    report.Pair
	script func(*session.Session)
	cell   *report.Cell
}

func (o *Options) pairs() ([]roster.Pair, error) {
	ours := roster.Ours(o.QDC)
	if o.Echo != "" {
		protocol := cmp.Or(contract.Protocol(o.EchoProtocol), contract.Auto)
		if !slices.Contains(contract.Protocols, protocol) {
			return nil, fmt.Errorf("the protocol %q is not one of %q", protocol, contract.Protocols)
		}
		pair := roster.AgainstEcho(ours, protocol, o.Echo, o.EchoFingerprint)
		if !pair.ICE() && o.EchoFingerprint == "" {
			return nil, errors.New("an echo server's address needs its fingerprint")
		}
		return []roster.Pair{pair}, nil
	}
	pairs := roster.Own(ours)
	if o.File == "" {
		return pairs, nil
	}
	others, err := roster.Load(o.File)
	if err != nil {
		return nil, err
	}
	for _, other := range others {
		pairs = append(pairs, roster.With(ours, other)...)
	}
	if o.Cross {
		pairs = append(pairs, roster.Among(others)...)
	}
	return pairs, nil
}

// plan returns the empty matrix, and the jobs that fill it.
func (o *Options) plan() (*report.Report, []job, error) {
	pairs, err := o.pairs()
	if err != nil {
		return nil, nil, err
	}
	r := &report.Report{Version: report.Version, Started: time.Now()}
	var jobs []job
	for _, pair := range pairs {
		row := report.Pair{Name: pair.Name(), Ends: pair.Ends(), Via: pair.Via()}
		if o.Pairs != nil && !o.Pairs.MatchString(row.Name) || o.SkipPairs != nil && o.SkipPairs.MatchString(row.Name) {
			continue
		}
		for _, c := range contract.Cases {
			if script, ok := cases.Script(c.Name, pair); ok && (o.Cases == nil || o.Cases.MatchString(c.Name)) {
				cell := &report.Cell{Case: c.Name}
				row.Cells, jobs = append(row.Cells, cell), append(jobs, job{pair, row, script, cell})
			}
		}
		if len(row.Cells) > 0 {
			r.Pairs = append(r.Pairs, row)
		}
	}
	// By case, so that the cells of a program that is slow to start do not run together.
	var byCase []job
	for _, c := range contract.Cases {
		column := slices.DeleteFunc(slices.Clone(jobs), func(j job) bool { return j.cell.Case != c.Name })
		if len(column) > 0 {
			r.Cases, byCase = append(r.Cases, c), append(byCase, column...)
		}
	}
	if len(jobs) == 0 {
		return nil, nil, errors.New("no cell matches the chosen pairs and cases")
	}
	return r, byCase, nil
}

// prepare returns what every cell has in common. Its files go to dir.
func (o *Options) prepare(dir string) (cfg session.Config, err error) {
	cfg = session.Config{
		QDC: o.QDC, Host: cmp.Or(o.Host.Unmap(), netip.AddrFrom4([4]byte{127, 0, 0, 1})),
		Timeout: cmp.Or(o.Timeout, defaultTimeout), Capture: o.LogDir != "",
	}
	if cfg.Host.IsUnspecified() {
		return cfg, fmt.Errorf("the host must be one address of this machine, not %v", cfg.Host)
	}
	probe, err := net.ListenUDP("udp", &net.UDPAddr{IP: cfg.Host.AsSlice()})
	if err != nil {
		return cfg, fmt.Errorf("the host must be an address of this machine: %w", err)
	}
	_ = probe.Close()
	cfg.Identity, err = session.NewIdentity(dir)
	return cfg, err
}

func (o *Options) run(ctx context.Context) (*report.Report, error) {
	r, jobs, err := o.plan()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "qdc-interop-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	common, err := o.prepare(dir)
	if err != nil {
		return nil, err
	}

	var (
		mu   sync.Mutex
		done int
	)
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(cmp.Or(max(o.Jobs, 0), min(4*runtime.GOMAXPROCS(0), 16)))
	for _, j := range jobs {
		group.Go(func() error {
			if err := running.Err(); err != nil {
				return err
			}
			if err := o.runJob(running, j, common, dir); err != nil {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			r.Totals.Add(j.cell)
			if done++; o.Progress != nil && running.Err() == nil {
				o.Progress(done, r.Totals.Failed-r.Totals.Known, len(jobs))
			}
			return nil
		})
	}
	err = group.Wait()
	r.Seconds = time.Since(r.Started).Round(time.Millisecond).Seconds()
	return r, cmp.Or(context.Cause(ctx), err)
}

func (o *Options) runJob(ctx context.Context, j job, cfg session.Config, dir string) (err error) {
	cfg.Pair, cfg.Case = j.pair, j.cell.Case
	if cfg.Dir, err = os.MkdirTemp(dir, "cell-"); err != nil {
		return err
	}
	*j.cell = session.Run(ctx, cfg, j.script)
	if o.LogDir != "" {
		err = j.cell.Save(o.LogDir, j.row)
		j.cell.Capture = nil
	}
	return err
}
