//go:build !race

package racebuild

// Enabled is whether the race detector is on.
const Enabled = false
