//go:build !linux

package testenv

import "testing"

// InNamespace needs Linux: elsewhere the test is unavailable.
func InNamespace(t *testing.T) bool {
	t.Helper()
	Unavailable(t, "this test needs Linux network namespaces")
	return false
}
