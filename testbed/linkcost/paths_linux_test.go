package linkcost

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/dev/labtest"
	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/lab"
)

// Two daemons share the lab's link and a veth pair. Whichever carries the flow is
// taken away: the first in silence, and the second by losing its carrier.
func TestFailOverKeepsTheLink(t *testing.T) {
	labtest.RequireProgram(t, "ip")
	l := labtest.Up(t, "line:2", lab.Options{Args: []string{"--interface", "spare"}})
	ip := func(id shar.ID, args string) error {
		return l.Do(id, exec.Command("ip", strings.Fields(args)...).Run)
	}
	// await waits for some paths to be up, and returns the one in use.
	await := func(paths int) (inUse string) {
		testenv.Eventually(t, fmt.Sprint(paths, " paths are up"), func() bool {
			up := 0
			neighbors, _ := control.Client{Socket: l.Socket(1)}.Neighbors(t.Context())
			for _, n := range neighbors {
				for _, p := range n.Paths {
					if p.State == control.StateUp {
						up++
					}
					if p.InUse {
						inUse = p.Interface
					}
				}
			}
			return up == paths
		})
		return inUse
	}
	lose := func(what string, fault func() error) {
		to, _ := lab.Address(2)
		outage, err := traffic.MeasureOutage(t.Context(), func(f func() error) error { return l.Do(1, f) }, to, 20*time.Second, fault)
		if t.Logf("%s: %+v", what, outage); err != nil || !outage.Recovered {
			t.Fatal("the flow did not move:", err)
		}
	}
	await(1)
	testenv.Check(t, ip(1, fmt.Sprintf("link add spare up type veth peer name spare netns %d", l.PID(2))))
	testenv.Check(t, ip(2, "link set spare up"))
	await(2)
	lose("cut in silence", func() error { return l.Cut(1, 2) })
	if got := await(1); got != "spare" {
		t.Fatalf("the path in use is on %q", got)
	}
	testenv.Check(t, l.Heal(1, 2))
	await(2)
	lose("cable pulled", func() error { return ip(2, "link set spare down") })

	for _, id := range []shar.ID{1, 2} {
		status, err := control.Client{Socket: l.Socket(id)}.Status(t.Context())
		if c := status.Counters; err != nil || c.LinksOpened != 1 || c.LinksClosed != 0 {
			t.Errorf("node %d's link did not stay open: %+v, %v", id, c, err)
		}
	}
}
