// Command pion is the interop endpoint on pion/webrtc, with its defaults. It shares no
// code with the runner, so it also shows that docs/interop.md is enough to write one.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"maps"
	"net"
	"os"
	"sync"

	"github.com/pion/webrtc/v4"
)

// placeholderID is a negotiated channel that no case uses. It puts the data section into
// the offer, and its opening shows that the association is up.
const placeholderID = 1000

type line struct {
	Type           string   `json:"type"`
	Label          string   `json:"label"`
	Options        *options `json:"options,omitempty"`
	Data           []byte   `json:"data,omitempty"`
	Text           bool     `json:"text,omitempty"`
	SDP            string   `json:"sdp,omitempty"`
	MaxMessageSize uint32   `json:"maxMessageSize,omitempty"`
	Reason         string   `json:"reason,omitempty"`
}

// options is webrtc.DataChannelInit, with the contract's names.
type options struct {
	Ordered           *bool   `json:"ordered"`
	MaxPacketLifeTime *uint16 `json:"maxPacketLifeTime"`
	MaxRetransmits    *uint16 `json:"maxRetransmits"`
	Protocol          *string `json:"protocol"`
	Negotiated        *bool   `json:"negotiated"`
	ID                *uint16 `json:"id"`
}

type channel struct {
	*webrtc.DataChannel
	closed chan struct{}
}

type endpoint struct {
	pc *webrtc.PeerConnection

	mu       sync.Mutex
	out      *json.Encoder
	channels map[string]channel
}

func main() {
	log.SetFlags(0)
	if os.Getenv("TESTCASE") == "priority" {
		log.Print("pion/webrtc has no option for a channel's priority")
		os.Exit(127)
	}
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	var settings webrtc.SettingEngine
	host := net.ParseIP(os.Getenv("HOST"))
	settings.SetIPFilter(host.Equal)
	settings.SetIncludeLoopbackCandidate(host.IsLoopback())
	keyLog, err := os.Create(os.Getenv("SSLKEYLOGFILE"))
	if err != nil {
		return err
	}
	settings.SetDTLSKeyLogWriter(keyLog)
	pc, err := webrtc.NewAPI(webrtc.WithSettingEngine(settings)).NewPeerConnection(webrtc.Configuration{})
	if err != nil {
		return err
	}
	e := &endpoint{pc: pc, out: json.NewEncoder(os.Stdout), channels: map[string]channel{}}
	if err := e.start(); err != nil {
		return err
	}
	for commands := json.NewDecoder(os.Stdin); ; {
		var command line
		if err := commands.Decode(&command); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := e.obey(command); err != nil {
			e.emit(line{Type: "error", Reason: fmt.Sprintf("%s: %v", command.Type, err)})
		}
	}
}

func (e *endpoint) emit(event line) {
	e.mu.Lock()
	defer e.mu.Unlock()
	_ = e.out.Encode(event)
}

func (e *endpoint) start() error {
	e.pc.OnDataChannel(e.adopt)
	placeholder, err := e.pc.CreateDataChannel("", &webrtc.DataChannelInit{Negotiated: new(true), ID: new(uint16(placeholderID))})
	if err != nil {
		return err
	}
	placeholder.OnOpen(func() {
		e.emit(line{Type: "connected", MaxMessageSize: e.pc.SCTP().GetCapabilities().MaxMessageSize})
	})
	placeholder.OnClose(func() { e.emit(line{Type: "ended"}) })
	if os.Getenv("ROLE") == "offerer" {
		return e.describe(e.pc.CreateOffer(nil))
	}
	return nil
}

func (e *endpoint) describe(local webrtc.SessionDescription, err error) error {
	if err != nil {
		return err
	}
	gathered := webrtc.GatheringCompletePromise(e.pc)
	if err := e.pc.SetLocalDescription(local); err != nil {
		return err
	}
	<-gathered
	e.emit(line{Type: "description", SDP: e.pc.LocalDescription().SDP})
	return nil
}

func (e *endpoint) adopt(dc *webrtc.DataChannel) {
	c := channel{dc, make(chan struct{})}
	e.mu.Lock()
	e.channels[dc.Label()] = c
	e.mu.Unlock()
	dc.OnOpen(func() {
		e.emit(line{Type: "channel", Label: dc.Label(), Options: &options{
			new(dc.Ordered()), dc.MaxPacketLifeTime(), dc.MaxRetransmits(), new(dc.Protocol()), new(dc.Negotiated()), dc.ID(),
		}})
	})
	dc.OnMessage(func(m webrtc.DataChannelMessage) {
		e.emit(line{Type: "message", Label: dc.Label(), Data: m.Data, Text: m.IsString})
	})
	dc.OnError(func(err error) { log.Printf("channel %q: %v", dc.Label(), err) })
	dc.OnClose(sync.OnceFunc(func() {
		e.emit(line{Type: "closed", Label: dc.Label()})
		close(c.closed)
	}))
}

func (e *endpoint) obey(command line) error {
	e.mu.Lock()
	c := e.channels[command.Label]
	e.mu.Unlock()
	switch command.Type {
	case "description":
		if os.Getenv("ROLE") == "offerer" {
			return e.pc.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeAnswer, SDP: command.SDP})
		}
		if err := e.pc.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeOffer, SDP: command.SDP}); err != nil {
			return err
		}
		return e.describe(e.pc.CreateAnswer(nil))
	case "open":
		dc, err := e.pc.CreateDataChannel(command.Label, (*webrtc.DataChannelInit)(command.Options))
		if err == nil {
			e.adopt(dc)
		}
		return err
	case "send":
		if command.Text {
			return c.SendText(string(command.Data))
		}
		return c.Send(command.Data)
	case "close":
		return c.Close()
	case "shutdown":
		return e.shutdown()
	default:
		return errors.New("unknown command")
	}
}

func (e *endpoint) shutdown() error {
	e.mu.Lock()
	channels := maps.Clone(e.channels)
	e.mu.Unlock()
	for _, c := range channels {
		if err := c.Close(); err != nil {
			return err
		}
		<-c.closed
	}
	return e.pc.GracefulClose()
}
