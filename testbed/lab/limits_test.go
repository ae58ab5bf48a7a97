package lab

import (
	"strings"
	"testing"

	"github.com/shar-mesh/shar/testbed/topology"
)

func TestLimitsNameTheSetting(t *testing.T) {
	linuxDefaults := map[string]int{"net.ipv6.neigh.default.gc_thresh3": 1024, "net.core.netdev_max_backlog": 1000, "kernel.pid_max": 32768}
	m := machine{sysctl: func(name string) int { return linuxDefaults[name] }, memory: 4 << 30, hasTUN: true}
	for spec, want := range map[string]string{
		"grid:7x7":   "",
		"clique:40":  "sysctl -w net.ipv6.neigh.default.gc_thresh3=3280'",
		"grid:30x30": "4096 MiB is available",
	} {
		g, err := topology.Load(spec, 1)
		if err != nil {
			t.Fatal(err)
		}
		if err := checkLimits(g, Options{}, m); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", spec, err, want)
		}
	}
}
