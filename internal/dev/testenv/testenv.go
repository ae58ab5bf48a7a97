// Package testenv lets tests ask for what the machine may not have: root, a TUN
// device, a network namespace.
//
// A test that lacks one skips with the reason. With SHAR_REQUIRE_PRIVILEGED=1 it
// fails instead, so that CI cannot pass by skipping.
package testenv

import (
	"os"
	"runtime"
	"testing"
)

// Unavailable skips the test with a reason, or fails it when
// SHAR_REQUIRE_PRIVILEGED=1.
func Unavailable(tb testing.TB, reason string) {
	tb.Helper()
	if os.Getenv("SHAR_REQUIRE_PRIVILEGED") == "1" {
		tb.Fatalf("%s, and SHAR_REQUIRE_PRIVILEGED=1 forbids skipping", reason)
	}
	tb.Skip(reason)
}

// RequireRoot goes on only as root on Linux, with a TUN device.
func RequireRoot(tb testing.TB) {
	tb.Helper()
	if runtime.GOOS != "linux" {
		Unavailable(tb, "this test needs Linux")
	}
	if os.Geteuid() != 0 {
		Unavailable(tb, "this test needs root")
	}
	if _, err := os.Stat("/dev/net/tun"); err != nil {
		Unavailable(tb, "this test needs /dev/net/tun")
	}
}
