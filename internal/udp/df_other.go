//go:build !linux && !darwin && !windows

package udp

func forbidFragments(uintptr) bool { return false }
