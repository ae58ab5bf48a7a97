package testenv

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
)

const (
	insideVariable   = "SHAR_TEST_IN_NAMESPACE"
	namespaceTimeout = 3 * time.Minute
)

// InNamespace runs the calling test again in a process with a fresh network
// namespace, in which only the loopback interface exists, and is up. It returns
// true there. In the original process it reports the outcome and returns false:
//
//	if !testenv.InNamespace(t) {
//		return
//	}
//
// A namespace belongs to a thread, so only a whole process keeps every
// goroutine inside it. The namespace goes away with that process.
func InNamespace(t *testing.T) bool {
	t.Helper()
	if os.Getenv(insideVariable) == t.Name() {
		if err := netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}}); err != nil {
			t.Fatalf("bring up the loopback interface: %v", err)
		}
		return true
	}
	RequireRoot(t)

	ctx, cancel := context.WithTimeout(t.Context(), namespaceTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, "/proc/self/exe", childArguments(t.Name())...)
	cmd.Env = append(os.Environ(), insideVariable+"="+t.Name(), "GORACE=atexit_sleep_ms=0 "+os.Getenv("GORACE"))
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	cmd.WaitDelay = time.Second
	out, err := cmd.CombinedOutput()
	switch {
	case errors.Is(err, syscall.EPERM):
		Unavailable(t, "this test needs the right to make network namespaces")
	case err == nil && bytes.Contains(out, []byte("--- SKIP: "+t.Name()+" ")):
		t.Skipf("in its namespace:\n%s", out)
	case err != nil || !bytes.Contains(out, []byte("--- PASS: "+t.Name()+" ")):
		t.Fatalf("in its namespace: %v\n%s", err, out)
	}
	return false
}

func childArguments(test string) []string {
	parts := strings.Split(test, "/")
	for i, part := range parts {
		parts[i] = "^" + regexp.QuoteMeta(part) + "$"
	}
	args := []string{"-test.v", "-test.run=" + strings.Join(parts, "/")}
	for _, name := range []string{"test.short", "test.gocoverdir"} {
		if f := flag.Lookup(name); f != nil && f.Value.String() != "" {
			args = append(args, "-"+name+"="+f.Value.String())
		}
	}
	return args
}
