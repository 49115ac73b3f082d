// Package pionsctp tests package sctp against pion/sctp and pion/datachannel, at
// the versions that pion/webrtc v4.2.29 uses. The two run on the emulated path in
// virtual time, with nothing between SCTP and UDP.
package pionsctp
