package e2e

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
)

var (
	groupSize = flag.Int("members", 12, "the size of the group in TestAGroupSeesJoinsLeavesAndDeaths")
	groupIdle = flag.Duration("group-idle", 0, "measure that group's idle traffic for this long")
)

// allSee waits until each of the nodes up to last lists every one of some nodes in a state.
func (m mesh) allSee(limit time.Duration, last shar.ID, state string, ids ...shar.ID) time.Duration {
	m.t.Helper()
	start := time.Now()
	for viewer := shar.ID(1); viewer <= last; viewer++ {
		m.within(limit-time.Since(start), fmt.Sprintf("node %d sees %v %s", viewer, ids, state), func() bool {
			list, _ := m.client(viewer).Members(m.t.Context())
			return !slices.ContainsFunc(ids, func(id shar.ID) bool {
				return !slices.Contains(list, control.Member{Name: fmt.Sprint("n", id), ID: id, Address: v4(id), State: state})
			})
		})
	}
	return time.Since(start)
}

func TestAGroupSeesJoinsLeavesAndDeaths(t *testing.T) {
	t.Parallel()
	last := shar.ID(*groupSize)
	m := up(t, fmt.Sprintf("grid:%dx%d", (last+4)/5, 5), idle)
	var ids []shar.ID
	for id := shar.ID(1); id < last; id++ {
		m.start(id, "--group", "crew")
		ids = append(ids, id)
	}
	m.allSee(2*patience, last-1, control.MemberAlive, ids...)
	if *groupIdle > 0 {
		time.Sleep(*groupIdle / 2)
		before, err := m.Sent()
		m.must(err)
		time.Sleep(*groupIdle)
		after, err := m.Sent()
		m.must(err)
		rate := float64(after-before) / groupIdle.Seconds() / float64(len(ids))
		if t.Logf("idle: %.0f B/s a member, and %d KiB", rate, m.memory(1)); rate > 1000 {
			t.Error("that is over 1 kB/s")
		}
	}
	m.start(last, "--group", "crew")
	t.Log("join:", m.allSee(5*time.Second, last-1, control.MemberAlive, last))
	m.sh(1, "shard members", "NAME", "n2", "10.192.0.2", "alive")
	m.sh(1, `mkfifo lines; "$SHARD" members --watch --json >lines & grep -m 1 '"n2"' lines; kill $! || true`, `{"name":"n2","id":2,"address":"10.192.0.2","state":"alive"}`)

	stopped := make(chan error, 1)
	go func() { stopped <- m.Stop(last) }()
	t.Log("leave:", m.allSee(5*time.Second, last-1, control.MemberLeft, last))
	m.must(<-stopped)
	m.must(m.Kill(last - 1))
	t.Log("death:", m.allSee(30*time.Second, last-2, control.MemberDead, last-1))
}

func TestTheHalvesOfAGroupFindEachOtherAgain(t *testing.T) {
	t.Parallel()
	m := up(t, "line:5", idle)
	for id := shar.ID(1); id <= 4; id++ {
		m.start(id, "--group", "crew")
	}
	m.start(5)
	m.fails(5, "shard members", "--group")
	m.allSee(patience, 4, control.MemberAlive, 1, 2, 3, 4)
	m.must(m.Cut(2, 3))
	m.allSee(2*patience, 2, control.MemberDead, 3, 4)
	m.says(4, "shard members | grep -c dead", "2")
	if *long {
		time.Sleep(6 * time.Minute) // until memberlist has given up too, and only LS can help
	}
	m.must(m.Heal(2, 3))
	t.Log("healed:", m.allSee(2*patience, 4, control.MemberAlive, 1, 2, 3, 4))
}
