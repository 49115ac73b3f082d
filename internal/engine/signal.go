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
	return wakeUp{s.next()}.wait(ctx, mu)
}

// next returns a channel that the next broadcast closes.
func (s *signal) next() <-chan struct{} {
	if s.c == nil {
		s.c = make(chan struct{})
	}
	return s.c
}

// wakeUp is the next broadcast of one signal, or of either of two.
type wakeUp [2]<-chan struct{}

func (w wakeUp) wait(ctx context.Context, mu *sync.Mutex) error {
	mu.Unlock()
	defer mu.Lock()
	select {
	case <-w[0]:
		return nil
	case <-w[1]:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
