// Package script is a peer for tests that say, packet by packet, what is sent to
// an association and what it must answer. Answers are compared as text.
package script
