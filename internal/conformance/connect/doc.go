// Package connect joins two ends of an emulated path through the public API, for
// tests. It is apart from package conformance so that the engines' own tests can
// import that one.
package connect
