// Package conformance checks that a transport behaves as package channel
// promises. It sees only the interfaces and the emulated path, and runs in virtual
// time.
//
// [Run] is the fixed suite, in four groups: Behaviour, Streaming, Limits, and
// Scenarios, which restates faults that users of other data channel stacks have
// met. Cases that a [Subject] cannot run are not registered. [Simulate] drives a
// subject at random and checks what arrives against a model.
//
// Every case ends by checking for leaked goroutines, and some measure the heap, so
// nothing here may run in parallel with another test.
package conformance
