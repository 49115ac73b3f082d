// Package netns runs a test in a Linux network namespace of its own, where ICE and
// browsers can gather and multicast without reaching anything real.
//
// [Enter] runs the test again in a new process inside the namespace. From there,
// [NewHost] makes further namespaces, for NATs and the hosts behind them. They all
// vanish with the process. Without root, this needs user namespaces.
package netns
