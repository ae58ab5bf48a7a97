package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/shar-mesh/shar"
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

func TestReleasesShareAMeshAndAreUpgradedOneByOne(t *testing.T) {
	t.Parallel()
	testenv.RequireRoot(t)
	if testing.Short() {
		t.Skip("this test builds old releases")
	}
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
