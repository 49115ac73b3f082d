package sctp

import (
	"context"
	"errors"
	"net"

	"github.com/datachannel/datachannel/channel"
)

// NewConn runs the SCTP handshake on conn.
func NewConn(ctx context.Context, conn net.Conn, role channel.Role, cfg *Config) (channel.Conn, error) {
	_, err := cfg.resolve()
	return nil, errors.Join(err, conn.Close(), errors.ErrUnsupported)
}
