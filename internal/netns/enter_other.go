//go:build !linux

package netns

import "testing"

// Enter skips the test: only Linux has network namespaces.
func Enter(t *testing.T) (inside bool) {
	t.Skip("network namespaces need Linux")
	return false
}
