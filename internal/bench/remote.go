package bench

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/alpn"
)

// Remote is an echo server in another process.
type Remote struct {
	Addr string
	// Config says how to authenticate it.
	Config datachannel.Config
}

func (v Variant) against(r Remote) Subject {
	stack := remoteStack{r.Addr, v.configure(r.Config)}
	return Subject{Name: string(v), echoes: true, Start: func(*Network) (Stack, error) { return stack, nil }}
}

type remoteStack struct {
	addr   string
	config *datachannel.Config
}

func (s remoteStack) Connect(ctx context.Context) (Pair, error) {
	conn, err := datachannel.Dial(ctx, s.addr, s.config)
	if err != nil {
		return nil, err
	}
	if got := conn.Info().ALPN; s.config.Extensions && got != alpn.Ext {
		_ = conn.Close()
		return nil, fmt.Errorf("%w: the server chose %q", datachannel.ErrRefused, got)
	}
	return newLibraryPair(conn, nil), nil
}

func (remoteStack) Close() {}

// Probe returns those of the variants that the server speaks. It fails if there is
// none, or if the server is not the expected one or does not echo.
func (r Remote) Probe(ctx context.Context, variants []Variant) (spoken []Variant, err error) {
	errs := make([]error, len(variants))
	var all sync.WaitGroup
	for i, v := range variants {
		all.Go(func() { _, errs[i] = runTrial(ctx, &Row{Work: Work{Measure: Setup}}, v.against(r), 0) })
	}
	all.Wait()
	for i, err := range errs {
		if err == nil {
			spoken = append(spoken, variants[i])
		} else if !errors.Is(err, datachannel.ErrRefused) && !errors.Is(err, datachannel.ErrUnreachable) {
			return nil, err
		}
	}
	if len(spoken) == 0 {
		return nil, errs[0]
	}
	return spoken, nil
}
