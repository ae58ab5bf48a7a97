package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/dev/labtest"
	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/internal/keystore/identity"
	"github.com/shar-mesh/shar/testbed/lab"
)

// releases are those that must share a mesh with today's daemon.
var releases = []struct{ name, commit string }{
	{"044e819", "044e819a3246daa4100a762713f88ff1ba3a9c30"},
}

// trust prepares an idle lab with the old release's commands, and returns each node's flags.
type trust func(m mesh) func(id shar.ID) []string

func trustAnyone(mesh) func(shar.ID) []string { return func(shar.ID) []string { return nil } }

func trustAKey(m mesh) func(shar.ID) []string {
	file := keyFile(m.t, "", identity.GenerateKey())
	return func(shar.ID) []string { return []string{"--key-file", file} }
}

func trustAnAuthority(m mesh) func(shar.ID) []string {
	m.sh(1, "shard ca init")
	for _, n := range m.Graph().Nodes {
		m.sh(1, fmt.Sprintf("shard ca show --state-dir ../%d/state >key; shard ca sign key --id %[1]d --name n%[1]d >../%[1]d/node.cert", n.ID))
	}
	return func(id shar.ID) []string {
		return []string{"--ca", filepath.Join(m.Dir(1), "shar-ca/ca.pub"), "--cert", filepath.Join(m.Dir(id), "node.cert")}
	}
}

func requireReleases(t *testing.T) {
	t.Helper()
	testenv.RequireRoot(t)
	if testing.Short() {
		t.Skip("this test builds old releases")
	}
}

func TestReleasesShareAMeshAndAreUpgradedOneByOne(t *testing.T) {
	t.Parallel()
	requireReleases(t)
	for _, release := range releases {
		for _, c := range []struct {
			name, spec string
			trust      trust
			old        []shar.ID
		}{
			{"open", "line:5", trustAnyone, []shar.ID{2, 3, 5}},
			{"key", "line:5", trustAKey, []shar.ID{2, 3, 5}},
			{"authority", "line:5", trustAnAuthority, []shar.ID{2, 3, 5}},
			{"room", "clique:14", trustAnyone, []shar.ID{1, 7, 14}},
		} {
			t.Run(release.name+"/"+c.name, func(t *testing.T) {
				t.Parallel()
				mixAndUpgrade(t, labtest.Release(t, release.commit), c.spec, c.trust, c.old)
			})
		}
	}
}

func mixAndUpgrade(t *testing.T, release, spec string, prepare trust, old []shar.ID) {
	options := lab.Options{NoDaemons: true, Fanout: 4, NodeBinary: map[shar.ID]string{}}
	for _, id := range old {
		options.NodeBinary[id] = filepath.Join(t.TempDir(), "shard")
		testenv.Check(t, os.Symlink(release, options.NodeBinary[id]))
	}
	m := up(t, spec, options)
	flags := prepare(mesh{m.Lab, t, release})
	isOld := func(id shar.ID) bool {
		program, err := os.Readlink(fmt.Sprintf("/proc/%d/exe", m.PID(id)))
		m.must(err)
		want, err := filepath.EvalSymlinks(release)
		m.must(err)
		return program == want
	}
	nodes := m.Graph().Nodes
	allPairs := lab.CheckOptions{Pairs: len(nodes) * len(nodes), Timeout: patience}
	for _, n := range nodes {
		m.start(n.ID, flags(n.ID)...)
	}
	m.converge(allPairs)
	m.carriesAll(1, old[len(old)-1], 1<<20)
	for _, id := range old {
		wasOld := isOld(id)
		m.must(m.Stop(id))
		key := mesh{m.Lab, t, release}.sh(id, "shard ca show --state-dir state")
		m.must(os.Remove(options.NodeBinary[id]))
		m.must(os.Symlink(m.binary, options.NodeBinary[id]))
		m.start(id, flags(id)...)
		if !wasOld || isOld(id) {
			t.Fatalf("node %d did not go from the old release to today's", id)
		}
		m.sh(id, "shard ca show --state-dir state", key)
		m.converge(allPairs)
	}
}

// mixed returns an idle lab with a fanout of 4, on lines of nodes. Those in old run a release.
func mixed(t *testing.T, release string, old []shar.ID, lines ...[]shar.ID) mesh {
	t.Helper()
	var links strings.Builder
	for _, line := range lines {
		for i, id := range line[1:] {
			fmt.Fprintln(&links, line[i], id)
		}
	}
	file := filepath.Join(t.TempDir(), "links.txt")
	testenv.Check(t, os.WriteFile(file, []byte(links.String()), 0o600))
	options := lab.Options{NoDaemons: true, Fanout: 4, NodeBinary: map[shar.ID]string{}}
	for _, id := range old {
		options.NodeBinary[id] = release
	}
	return up(t, file, options)
}

func (m mesh) startAll(ids []shar.ID) {
	m.t.Helper()
	for _, id := range ids {
		m.start(id)
	}
}

// abridges reports whether one of a node's paths has nodes that it does not know.
func (m mesh) abridges(id shar.ID) bool {
	m.t.Helper()
	routes, err := m.client(id).Routes(m.t.Context())
	m.must(err)
	return slices.ContainsFunc(routes, func(r control.Route) bool { return slices.Contains(r.Path, 0) })
}

// sample draws other pairs for each seed, so that most have no session yet.
func sample(seed uint64) lab.CheckOptions {
	return lab.CheckOptions{Pairs: 100, Seed: seed, Timeout: patience}
}

// Today's nodes abridge paths and weigh clusters only while no older one is in reach.
func TestReleasesShareALongRingThatIsCutAndHealed(t *testing.T) {
	t.Parallel()
	requireReleases(t)
	// The stretch has its heads at one end, so the other is 17 hops from a subcluster.
	stretch := []shar.ID{4, 16, 1, 2, 3, 5, 6, 7, 9, 10, 11, 13, 14, 15, 17, 18, 19, 21}
	rest, old := []shar.ID{22, 23, 24, 25, 26, 28, 27, 29, 30}, []shar.ID{22, 23, 24, 27, 29, 30}
	const farEnd = 21
	for _, release := range releases {
		t.Run(release.name, func(t *testing.T) {
			t.Parallel()
			m := mixed(t, labtest.Release(t, release.commit), old, slices.Concat(stretch, rest, stretch[:1]))
			abridged := func() bool { return m.abridges(farEnd) }
			whole := func() bool { return !slices.ContainsFunc(stretch, m.abridges) }
			m.startAll(stretch)
			m.eventually("paths are abridged", abridged)

			m.startAll(rest)
			m.converge(sample(1))
			m.eventually("paths are whole beside old nodes", whole)

			m.must(m.Cut(30, 4))
			m.converge(sample(2))

			m.must(m.Cut(farEnd, 22))
			m.answers(farEnd, v6(22), time.Second) // a link that is idle is missed late
			m.eventually("paths are abridged again", abridged)
			m.converge(sample(3))

			m.must(m.Heal(farEnd, 22))
			m.must(m.Heal(30, 4))
			m.converge(sample(4))
			m.eventually("paths are whole again", whole)
		})
	}
}

func TestReleasesShareAHubAndItsLeaves(t *testing.T) {
	t.Parallel()
	requireReleases(t)
	const hub, lostHead = 21, 8
	var leaves []shar.ID
	var spokes [][]shar.ID
	for id := shar.ID(1); id < hub; id++ {
		leaves, spokes = append(leaves, id), append(spokes, []shar.ID{hub, id})
	}
	for _, release := range releases {
		for name, old := range map[string][]shar.ID{"old leaves": leaves, "old hub": {hub}} {
			t.Run(release.name+"/"+name, func(t *testing.T) {
				t.Parallel()
				m := mixed(t, labtest.Release(t, release.commit), old, spokes...)
				m.startAll(leaves)
				m.start(hub)
				m.converge(sample(1))
				if !slices.Contains(old, hub) {
					m.eventually("the hub has dealt its leaves out", func() bool {
						heads := map[shar.ID]bool{}
						for _, id := range leaves {
							if hid := m.status(id).HID; id.Rank(4) == 0 && len(hid) > 1 {
								heads[hid[1]] = true
							}
						}
						return len(heads) > 2
					})
				}
				m.must(m.Stop(lostHead))
				m.converge(sample(2))
				// With 11 leaves it is a hub no longer, and sends each the rest of its tables.
				for _, id := range leaves[12:] {
					m.must(m.Stop(id))
				}
				m.converge(sample(3))
				if closed := m.status(hub).Counters.LinksClosed; closed > 9 {
					t.Errorf("9 leaves have left, and the hub has closed %d links", closed)
				}
			})
		}
	}
}
