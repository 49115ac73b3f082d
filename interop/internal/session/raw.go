package session

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"

	"github.com/quic-go/quic-go"

	"github.com/datachannel/datachannel"
	"github.com/datachannel/datachannel/alpn"
	"github.com/datachannel/datachannel/interop/internal/contract"
	"github.com/datachannel/datachannel/interop/internal/roster"
	"github.com/datachannel/datachannel/qdc"
)

// Raw is a QUIC connection between an endpoint and the runner, which writes its own bytes.
type Raw struct {
	s    *Session
	side *Side
	conn *quic.Conn
}

// Impersonate starts party afresh, plays its peer for the length of script, and ends it.
func (s *Session) Impersonate(party roster.Party, script func(*Raw)) {
	if s.Failed() {
		return
	}
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: s.Host.AsSlice()})
	if err != nil {
		s.Failf("%v", err)
		return
	}
	defer socket.Close()
	transport := &quic.Transport{Conn: socket}
	defer transport.Close()

	r := &Raw{s: s}
	if party.Role == contract.Server {
		r.dial(transport)
	} else {
		r.accept(transport)
	}
	s.Client, s.Server, s.channels, s.breaking = r.side, nil, nil, false
	s.Await(func() bool { return r.side.connected }, "%s to connect", r.side)
	if !s.Failed() {
		script(r)
	}
	if !s.Failed() {
		r.side.dismissed = true
		r.side.process.CloseInput()
	}
}

func (r *Raw) tlsConfig() *tls.Config {
	id, token := r.s.Identity, alpn.Draft
	if r.s.Pair.Protocol() == contract.Ext {
		token = alpn.Ext
	}
	return &tls.Config{
		Certificates: []tls.Certificate{id.certificate}, NextProtos: []string{token},
		InsecureSkipVerify: true, // the fingerprint stands in for a CA
		VerifyPeerCertificate: func(chain [][]byte, _ [][]*x509.Certificate) error {
			if len(chain) > 0 && datachannel.Fingerprint(tls.Certificate{Certificate: chain}) != id.fingerprint {
				return errors.New("the certificate is not that of " + contract.EnvCert)
			}
			return nil
		},
	}
}

func (r *Raw) dial(transport *quic.Transport) {
	to := r.s.startServer()
	r.side = r.s.Server
	r.s.Do(fmt.Sprint("a QUIC connection to ", r.side), func(ctx context.Context) error {
		addr, err := net.ResolveUDPAddr("udp", to.Addr)
		if err == nil {
			r.conn, err = transport.Dial(ctx, addr, r.tlsConfig(), qdc.QUICConfig(nil))
		}
		return err
	})
}

func (r *Raw) accept(transport *quic.Transport) {
	listener, err := transport.Listen(r.tlsConfig(), qdc.QUICConfig(nil))
	if err != nil {
		r.s.Failf("%v", err)
	}
	r.side = r.s.startEndpoint(r.s.Pair.Client, transport.Conn.LocalAddr().String(), r.s.Identity.fingerprint)
	r.s.Do(fmt.Sprint("a QUIC connection from ", r.side), func(ctx context.Context) (err error) {
		r.conn, err = listener.Accept(ctx)
		return err
	})
}

// Write sends a QDC message, on a stream of its own.
func (r *Raw) Write(message []byte) {
	r.s.logf("runner sends the stream %x", message)
	r.s.Do("a stream", func(ctx context.Context) error {
		stream, err := r.conn.OpenUniStreamSync(ctx)
		if err == nil {
			_, err = stream.Write(message)
		}
		if err == nil {
			err = stream.Close()
		}
		if r.conn.Context().Err() != nil {
			return nil // the script judges that
		}
		return err
	})
}

// Open sends open, which must announce such a channel, and waits for it to be reported.
func (r *Raw) Open(open []byte, label string, options contract.Options) *Channel {
	c := &Channel{label: label, options: options, ends: map[*Side]*end{r.side: {}}}
	r.s.channels, r.s.byLabel[label] = append(r.s.channels, c), c
	r.Write(open)
	r.s.AwaitOpen()
	return c
}

// Send sends a random payload after header, and waits for it to be reported.
func (r *Raw) Send(c *Channel, header []byte) {
	m, at := &Message{data: []byte(rand.Text())}, c.ends[r.side]
	at.inbound = append(at.inbound, m)
	r.Write(append(header, m.data...))
	r.s.AwaitMessages()
}

// Provoke sends an illegal message, which must make the endpoint end the connection
// with an error. The draft gives PROTOCOL_VIOLATION no number, so any code but 0 serves.
func (r *Raw) Provoke(what string, message []byte) {
	r.s.breaking = true
	r.Write(message)
	r.s.Do(fmt.Sprintf("%s to refuse %s", r.side, what), func(ctx context.Context) error {
		select {
		case <-r.conn.Context().Done():
		case <-ctx.Done():
			return ctx.Err()
		}
		cause := context.Cause(r.conn.Context())
		if e, ok := errors.AsType[*quic.ApplicationError](cause); ok && e.Remote && e.ErrorCode != 0 {
			return nil
		}
		if e, ok := errors.AsType[*quic.TransportError](cause); ok && e.Remote && e.ErrorCode == quic.ProtocolViolation {
			return nil
		}
		return fmt.Errorf("the connection ended without an error code: %.200q", cause.Error())
	})
	r.s.logf("connection: %.200q", fmt.Sprint(context.Cause(r.conn.Context())))
}
