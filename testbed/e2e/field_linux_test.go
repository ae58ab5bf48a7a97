package e2e

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/dev/labtest"
	"github.com/shar-mesh/shar/testbed/lab"
)

// What the daemon promises after a sleep or a restart, and once an interface is
// usable again.
const backAfterPause, backAfterChange = 5 * time.Second, 3 * time.Second

// The process is stopped and its radio cut, so that nothing waits in its sockets.
func TestSleep(t *testing.T) {
	t.Parallel()
	m := up(t, "line:3", lab.Options{Fanout: 3})
	m.reach(1, v4(3), patience)
	for i := range 20 {
		m.must(m.Signal(3, syscall.SIGSTOP))
		m.must(m.Cut(2, 3))
		m.answers(1, v4(3), 500*time.Millisecond) // so that the others notice
		if i == 0 || *long {
			m.within(2*patience, "the sleeper is forgotten", func() bool { return len(m.neighbors(2)) == 1 })
			time.Sleep(20 * time.Second)
		}
		m.must(m.Heal(2, 3))
		m.must(m.Signal(3, syscall.SIGCONT))
		from, to := shar.ID(1+2*(i%2)), shar.ID(3-2*(i%2))
		m.reach(from, v4(to), backAfterPause)
	}
}

func TestAKilledTopHeadComesBack(t *testing.T) {
	t.Parallel()
	m := up(t, "line:5", lab.Options{Fanout: 2})
	m.converge(lab.CheckOptions{})
	for range 3 {
		m.must(m.Kill(4))
		m.start(4)
		m.reach(1, v4(4), backAfterPause)
		m.reach(1, v4(5), backAfterPause)
	}
	m.eventually("the mesh falls quiet", func() bool {
		before := m.status(3).Counters.ControlMessagesSent
		time.Sleep(2 * time.Second)
		return m.status(3).Counters.ControlMessagesSent == before
	})
	if s := m.status(4); len(s.Warnings) > 0 || strings.Contains(m.log(4), "another node") {
		t.Errorf("a restart raised an alarm: %q", s.Warnings)
	}
}

func TestAssignedTwinsWarnAndKeepTheirID(t *testing.T) {
	t.Parallel()
	for name, place := range map[string]shar.ID{"neighbors": 2, "apart": 7} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			head := []string{"--id", "16"}
			m := up(t, "line:7", lab.Options{Fanout: 4, NodeArgs: map[shar.ID][]string{1: head, place: head}})
			for _, id := range []shar.ID{1, place} {
				m.warns(id, "another node has the ID 16")
			}
			m.reach(3, v4(6), backAfterPause)
			if a, b := m.status(1).ID, m.status(place).ID; a != 16 || b != 16 {
				t.Errorf("the IDs became %d and %d", a, b)
			}
		})
	}
}

func TestClonesPartWaysWhenTheyMeet(t *testing.T) {
	t.Parallel()
	m := up(t, "line:4", idle)
	const run = "exec $RUN --open --interface " + radio
	m.must(m.Cut(2, 3))
	m.start(2)
	m.start(3)
	first := m.launch(1, run)
	m.sh(4, "cp -a ../1/state .")
	m.launch(4, run)
	shared := m.status(1)
	m.reach(2, shared.IPv4, patience)
	m.reach(3, shared.IPv4, patience)
	m.must(m.Heal(2, 3))
	for _, id := range []shar.ID{1, 4} {
		m.warns(id, "ID changed", "cloned")
		m.sh(id, "cat state/identity.json", fmt.Sprintf(`"id":%d`, m.status(id).ID))
	}
	a, b := m.status(1), m.status(4)
	m.reach(1, b.IPv4, backAfterPause)
	m.reach(4, a.IPv6, backAfterPause)
	labtest.RequireProgram(t, "dig")
	m.says(1, "dig +short @"+a.IPv4.String()+" n4.shar", b.IPv4.String())
	m.sh(1, "! ip address show shar0 | grep -F "+shared.IPv4.String()+"/")

	m.must(first.Process.Signal(syscall.SIGTERM))
	m.must(first.Wait())
	m.launch(1, run)
	m.reach(4, a.IPv4, backAfterPause)
	if again := m.status(1); again.ID != a.ID || len(again.Warnings) > 0 {
		t.Errorf("node %d came back as %d, warning %q", a.ID, again.ID, again.Warnings)
	}
}

func TestATwinThatIsNoCloneChangesNothingStored(t *testing.T) {
	t.Parallel()
	m := up(t, "line:2", idle)
	const run = "exec $RUN --open --interface " + radio
	first := m.launch(1, run)
	derived, stored := m.status(1).ID, m.sh(1, "cksum state/identity.json")
	twin := m.launch(2, run+" --id "+derived.String())
	m.warns(1, "ID changed", "until the daemon next starts")
	m.reach(2, m.status(1).IPv4, patience)
	m.sh(1, "cksum state/identity.json", stored)

	for _, daemon := range []*exec.Cmd{twin, first} {
		m.must(daemon.Process.Signal(syscall.SIGTERM))
		m.must(daemon.Wait())
	}
	if m.launch(1, run); m.status(1).ID != derived {
		t.Errorf("node %d came back as %d", derived, m.status(1).ID)
	}
}

func TestInterfacesAppearLateAndChange(t *testing.T) {
	t.Parallel()
	m := up(t, "line:2", idle)
	m.launch(1, "exec $RUN --open --id 1 --interface 'usb*'")
	m.launch(2, "exec $RUN --open --id 2 --interface 'usb*'")
	m.warns(1, "no interface matches")
	m.cable("usb0", 1, 2)
	m.reach(1, v4(2), backAfterChange)
	for _, change := range []string{
		"ip link set usb0 down; ping -c 2 -i 0.5 -W 0.2 10.192.0.1 || true; ip link set usb0 up",
		"ip address flush dev usb0; ip address add fe80::99/64 dev usb0 nodad",
		"ip link set usb0 down; ip link set usb0 address 02:11:22:33:44:55 up; ip address add fe80::99/64 dev usb0 nodad",
		"ip address flush dev usb0",
	} {
		m.sh(2, change)
		start := time.Now()
		m.reach(1, v4(2), backAfterChange)
		t.Logf("back %v after %q", time.Since(start), change)
	}
	// The adapter is unplugged, and comes back with another index.
	m.sh(2, "ip link del usb0")
	m.cable("usb0", 1, 2)
	m.reach(2, v4(1), backAfterChange)
}

func TestWithoutIPv6(t *testing.T) {
	t.Parallel()
	m := up(t, "line:3", idle)
	for _, id := range []shar.ID{1, 2} {
		m.sh(id, "cd /proc/sys/net; echo 1 | tee ipv6/conf/all/disable_ipv6 ipv6/conf/default/disable_ipv6 ipv4/conf/all/rp_filter")
	}
	for id := range shar.ID(3) {
		m.start(id + 1)
	}
	m.reach(1, v4(3), patience)
	m.must(m.transfer(1, 3, v4(3), 1<<20, patience))
	m.warns(1, "IPv6 is disabled")
	if n := len(m.status(1).Warnings); n != 1 || strings.Count(m.log(1), "WARN") != 1 {
		t.Errorf("%d warnings", n)
	}
}

func TestTheHostsOwnNetworkKeepsWorking(t *testing.T) {
	t.Parallel()
	m := up(t, "line:2", idle)
	m.cable("office", 1, 2)
	m.sh(1, "ip address add 10.200.0.1/16 dev office")
	m.sh(2, "ip address add 10.200.0.2/16 dev office")
	m.start(1)
	m.start(2)
	m.warns(1, "10.192.0.0/10", "10.200.0.0/16")
	m.reach(1, v4(2), patience)
	m.sh(1, "ip route get 10.200.0.2; ping -c 1 -W 5 10.200.0.2", "dev office")
}

func TestANarrowLinkIsNoBlackHole(t *testing.T) {
	t.Parallel()
	for _, mtu := range []int{1280, 576} {
		t.Run(fmt.Sprint("silently ", mtu), func(t *testing.T) {
			t.Parallel()
			m := up(t, "line:4", lab.Options{})
			m.reach(1, v4(4), patience)
			m.must(m.Impair(2, 3, lab.Fault{MTU: mtu}))
			m.must(m.Impair(3, 2, lab.Fault{MTU: mtu}))
			m.carriesAll(1, 4, 1<<20)
		})
	}
	for _, mtu := range []int{1280, 1000} { // Below 1280 the kernel turns IPv6 off.
		t.Run(fmt.Sprint("on the interface ", mtu), func(t *testing.T) {
			t.Parallel()
			m := up(t, "line:2", lab.Options{})
			m.reach(1, v4(2), patience)
			m.sh(2, fmt.Sprintf("ip link set %s mtu %d", radio, mtu))
			m.carriesAll(1, 2, 1<<20)
		})
	}
}

func TestAOneWayLinkIsShownAndNeverUsed(t *testing.T) {
	t.Parallel()
	m := up(t, "ring:3", idle)
	m.must(m.Impair(1, 2, lab.Fault{UnicastLoss: 1, MulticastLoss: 1}))
	for id := range shar.ID(3) {
		m.start(id + 1)
	}
	m.reach(2, v4(1), patience)
	m.sh(2, "shard ping -c 1 1", "hops=2")
	m.eventually("node 1 lists it", func() bool { return strings.Contains(m.sh(1, "shard neighbors"), "one-way") })
}

func TestTheCableIsUsedUntilItIsPulled(t *testing.T) {
	t.Parallel()
	m := up(t, "line:2", idle)
	m.cable("eth0", 1, 2)
	for _, id := range []shar.ID{1, 2} {
		// This is how the kernel marks a radio.
		m.launch(id, "cd /sys/class/net; mount -t tmpfs none $PWD; mkdir -p $PWD/"+radio+"/wireless $PWD/"+radio+"/phy80211; exec $RUN --open --interface '*' --id "+id.String())
	}
	uses := func(name string) func() bool {
		return func() bool {
			list := m.neighbors(1)
			return len(list) == 1 && len(list[0].Paths) == 2 && slices.ContainsFunc(list[0].Paths, func(p control.Path) bool { return p.InUse && p.Interface == name })
		}
	}
	m.eventually("the cable is used", uses("eth0"))
	pull := func() error { m.sh(2, "ip link set eth0 down"); return nil }
	if o := m.during(1, v4(2), pull); o.Gap >= time.Second {
		t.Errorf("pulling the cable lost %v", o.Gap)
	}
	m.sh(2, "ip link set eth0 up")
	m.eventually("the cable is used again", func() bool {
		return slices.ContainsFunc(m.neighbors(1)[0].Paths, func(p control.Path) bool { return p.InUse && p.Interface == "eth0" })
	})
}

func TestAnIdleDaemonSleepsAndIsSmall(t *testing.T) {
	t.Parallel()
	m := up(t, "line:3", lab.Options{})
	m.carriesAll(1, 3, 32<<20)
	time.Sleep(20 * time.Second) // Hellos slow down.
	const window = 20 * time.Second
	threads := fmt.Sprintf("/proc/%d/task/*/status", m.PID(2))
	before := m.procValue(threads, "voluntary_ctxt_switches")
	time.Sleep(window)
	// One hello, sent or heard, wakes several of Go's threads.
	if n := m.procValue(threads, "voluntary_ctxt_switches") - before; n > 200 {
		t.Errorf("its threads woke %d times in %v", n, window)
	} else {
		t.Logf("its threads woke %d times in %v", n, window)
	}
	for id := range shar.ID(3) {
		m.shrinks(id + 1)
	}
}
