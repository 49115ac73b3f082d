// Package capped tries every limit against a real listener on loopback, in a process
// of its own with a memory cap. It has only tests, which need Linux. They cover both
// transports, and are here because only packages under sctp can script its packets.
//
// A trial has two halves. The peer's runs in the test's process, and the server's in
// a copy of it. They keep in step by meeting, and at every meeting a well-behaved
// connection on each transport must echo.
//
// No verdict depends on speed. What must happen is waited for, and what must not is
// checked against a bound that holds at every moment.
package capped
