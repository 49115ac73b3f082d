package netem

import (
	"errors"
	"net"
	"runtime"
	"strings"
	"syscall"
)

// DontFragment reports that an oversize packet is dropped rather than split, so
// that probing for the path's MTU is sound.
func (e *endpoint) DontFragment() bool { return true }

// SetReadBuffer does nothing: the inbox is large enough already.
func (e *endpoint) SetReadBuffer(int) error { return nil }

// SetWriteBuffer does nothing: a write never waits.
func (e *endpoint) SetWriteBuffer(int) error { return nil }

// SyscallConn is there because quic-go discovers the path's MTU only on a socket
// where setting the Don't Fragment option succeeded.
func (e *endpoint) SyscallConn() (syscall.RawConn, error) { return noDescriptor{}, nil }

// noDescriptor accepts every socket option, by not running the code that sets it.
type noDescriptor struct{}

func (noDescriptor) Control(func(fd uintptr)) error {
	// quic-go also reads the buffer sizes this way. It would find zero and print a
	// warning; net.ErrClosed is the one outcome that it passes over in silence.
	var pc [1]uintptr
	caller, _ := runtime.CallersFrames(pc[:runtime.Callers(2, pc[:])]).Next()
	if strings.Contains(caller.Function, "quic-go") && strings.HasSuffix(caller.Function, "Buffer") {
		return net.ErrClosed
	}
	return nil
}

func (noDescriptor) Read(func(fd uintptr) bool) error  { return errors.ErrUnsupported }
func (noDescriptor) Write(func(fd uintptr) bool) error { return errors.ErrUnsupported }
