package guest

import (
	"fmt"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/dev/testenv"
)

// rest lets SHAR's hellos back off to several seconds apart.
const rest = 20 * time.Second

const (
	// The kernel's protocols get the channel and beacon interval that --adhoc sets.
	joinHWMP = `iw dev wlan0 set type mp; ip link set wlan0 up; ip addr add %v/24 dev wlan0
		iw dev wlan0 mesh join rig freq 2412 HT20 beacon-interval 100`
	// Bridge loop avoidance would hold batman-adv's first packets for half a minute.
	joinBatman = `iw dev wlan0 set type ibss; ip link set wlan0 mtu 1532 up
		iw dev wlan0 ibss join rig 2412 HT20 fixed-freq 02:00:00:00:00:99
		batctl meshif bat0 interface create routing_algo BATMAN_%s; batctl meshif bat0 bl 0
		ip link set wlan0 master bat0; ip addr add %%v/24 dev bat0; ip link set bat0 up`
	leave = "ip link del bat0 2>/dev/null || true; ip addr flush wlan0; ip link set wlan0 down mtu 1500; iw dev wlan0 set type managed"
)

func withShard(mode string) func(*testing.T) {
	return func(t *testing.T) {
		for i := range 5 {
			start(t, i, "--adhoc wlan0 --radio-mode "+mode)
		}
	}
}

func withScript(format string) func(*testing.T) {
	return func(t *testing.T) {
		var all []*exec.Cmd
		for i := range 5 {
			all = append(all, inNode(i, fmt.Sprintf(format, address(i))))
			testenv.Check(t, all[i].Start())
			t.Cleanup(func() { sh(t, i, leave) })
		}
		for _, cmd := range all {
			testenv.Check(t, cmd.Wait())
		}
	}
}

// TestMeasure prints figures, and fails only if a protocol never delivers.
func TestMeasure(t *testing.T) {
	if *runs == 0 {
		t.Skip("it is a measurement: run 'go run ./testbed/rig -measure 3'")
	}
	protocols := []struct {
		name       string
		launch     func(*testing.T)
		first, gap []float64
	}{
		{name: "SHAR on IBSS", launch: withShard("ibss")},
		{name: "SHAR on 802.11s", launch: withShard("mesh")},
		{name: "HWMP", launch: withScript(joinHWMP)},
		{name: "batman-adv IV", launch: withScript(fmt.Sprintf(joinBatman, "IV"))},
		{name: "batman-adv V", launch: withScript(fmt.Sprintf(joinBatman, "V"))},
	}
	for range *runs {
		for i := range protocols {
			p := &protocols[i]
			t.Run(p.name, func(t *testing.T) {
				begin(t, false, theLine+" 4-1")
				began := time.Now()
				p.launch(t)
				first := reach(t, 0, address(3)).Sub(began)
				p.first = append(p.first, first.Seconds())
				reach(t, 4, address(0))
				time.Sleep(rest)
				gap := move(t, address(0), "none 4-3").Gap
				p.gap = append(p.gap, gap.Seconds())
				t.Logf("first reply after %.2f s, gap of %.2f s", first.Seconds(), gap.Seconds())
			})
		}
	}
	fmt.Printf("%-16s  %-24s  %s\n", "median (range)", "first reply", "gap after a move")
	for _, p := range protocols {
		fmt.Printf("%-16s  %-24s  %s\n", p.name, spread(p.first), spread(p.gap))
	}
}

func spread(seconds []float64) string {
	n := len(seconds)
	if n == 0 {
		return "-"
	}
	slices.Sort(seconds)
	return fmt.Sprintf("%.2f s (%.2f to %.2f)", (seconds[n/2]+seconds[(n-1)/2])/2, seconds[0], seconds[n-1])
}
