// Package interop shows who can talk to whom. It runs pairs of endpoint programs
// through a list of cases, and is the body of "qdc interop".
//
// An endpoint is any program that keeps the contract in docs/interop.md: it makes one
// connection, obeys commands and reports events. The runner makes up the messages,
// carries the packets over an emulated path, and gives the verdict. [Run] is the
// runner, and [Endpoint] is this library's endpoint.
//
// The parts are under internal: contract names the cases and lines, roster makes the
// pairs, session runs one cell, cases has the scripts, process contains the programs,
// report writes the outcome, and endpoint is ours.
package interop
