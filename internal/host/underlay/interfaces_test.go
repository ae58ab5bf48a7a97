package underlay

import (
	"strings"
	"syscall"
	"testing"
)

func TestTheRemedyForAFailedJoinFollowsTheError(t *testing.T) {
	for _, c := range []struct {
		err  error
		ipv6 bool
		want string
	}{
		{syscall.ENOBUFS, false, "igmp_max_memberships"},
		{syscall.ENOMEM, true, "optmem_max"},
		{syscall.ENODEV, true, "tried again"},
		{syscall.ENOPROTOOPT, true, "--peer"},
	} {
		if got := joinRemedy(c.err, c.ipv6); !strings.Contains(got, c.want) {
			t.Errorf("%v: got %q, want %q", c.err, got, c.want)
		}
	}
}
