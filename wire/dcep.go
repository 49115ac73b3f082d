package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// The DCEP message types, which are a message's first byte (RFC 8832 §8.2.1). An
// acknowledgement is that byte alone.
const (
	DCEPAck  byte = 0x02
	DCEPOpen byte = 0x03
)

const dcepOpenLength = 12 // without the label and protocol

// AppendDCEPOpen appends DATA_CHANNEL_OPEN (RFC 8832 §5.1). The label and protocol
// must be within [MaxLabelLength].
func AppendDCEPOpen(b []byte, o Open) []byte {
	b = append(b, DCEPOpen, byte(o.Type))
	b = binary.BigEndian.AppendUint16(b, o.Priority)
	b = binary.BigEndian.AppendUint32(b, o.reliability())
	b = binary.BigEndian.AppendUint16(b, uint16(len(o.Label)))
	b = binary.BigEndian.AppendUint16(b, uint16(len(o.Protocol)))
	return append(append(b, o.Label...), o.Protocol...)
}

// ParseDCEPOpen parses a whole DATA_CHANNEL_OPEN.
func ParseDCEPOpen(b []byte) (Open, error) {
	if len(b) < dcepOpenLength || b[0] != DCEPOpen {
		return Open{}, errors.New("not a whole DATA_CHANNEL_OPEN")
	}
	label, protocol := int(binary.BigEndian.Uint16(b[8:])), int(binary.BigEndian.Uint16(b[10:]))
	text := b[dcepOpenLength:]
	if len(text) != label+protocol {
		return Open{}, fmt.Errorf("DATA_CHANNEL_OPEN announces %d bytes of label and protocol and has %d", label+protocol, len(text))
	}
	return Open{
		Type:        ChannelType(b[1]),
		Priority:    binary.BigEndian.Uint16(b[2:]),
		Reliability: binary.BigEndian.Uint32(b[4:]),
		Label:       string(text[:label]),
		Protocol:    string(text[label:]),
	}.checked()
}
