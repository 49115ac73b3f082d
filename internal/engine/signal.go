package engine

import (
	"context"
	"sync"
)

// signal is a condition variable that a context can interrupt. It costs nothing
// while nobody waits.
type signal struct{ c chan struct{} }

func (s *signal) broadcast() {
	if s.c != nil {
		close(s.c)
		s.c = nil
	}
}

// wait releases mu until the next broadcast or the end of ctx.
func (s *signal) wait(ctx context.Context, mu *sync.Mutex) error {
	if s.c == nil {
		s.c = make(chan struct{})
	}
	c := s.c
	mu.Unlock()
	defer mu.Lock()
	select {
	case <-c:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
