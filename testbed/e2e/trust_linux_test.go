package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/keystore/identity"
	"github.com/shar-mesh/shar/internal/node"
)

func TestAKeyIsRotatedWithNoOutage(t *testing.T) {
	t.Parallel()
	old, next := identity.GenerateKey(), identity.GenerateKey()
	m, files := up(t, "line:4", idle), map[shar.ID]string{}
	for id := shar.ID(1); id <= 3; id++ {
		files[id] = keyFile(t, "", old)
		m.start(id, "--key-file", files[id])
	}
	m.reach(1, v4(3), patience)
	// The pings outlast the time in which a link that could not be renewed closes.
	flow := m.command(t.Context(), 1, "ping -q -c 750 -i 0.02 -W 5 10.192.0.3")
	var report strings.Builder
	flow.Stdout = &report
	m.must(m.Exec(1, flow))
	for step, keys := range [][]string{{old, next}, {next, old}, {next}} {
		for id, path := range files {
			keyFile(t, path, keys...)
			m.must(m.Signal(id, syscall.SIGHUP))
			m.eventually("the file is read", func() bool { return strings.Count(m.log(id), "read the key file") > step })
		}
	}
	if err := flow.Wait(); err != nil || !strings.Contains(report.String(), "750 received") {
		t.Errorf("%v\n%s", err, &report)
	}
	m.calm(1, 2, 3)

	m.start(4, "--key-file", keyFile(t, "", old))
	m.warns(4, "another mesh key")

	keyFile(t, files[1], next[:30])
	m.must(m.Signal(1, syscall.SIGHUP))
	m.warns(1, "the old mesh keys stay in use")
	m.reach(1, v4(3), backAfterPause)

	keyFile(t, files[1], next, "Sent from a phone")
	m.must(m.Signal(1, syscall.SIGHUP))
	m.warns(1, ":2 is read as a passphrase")
	m.eventually("the log warns too", func() bool { return strings.Contains(m.log(1), ":2 is read as a passphrase") })
}

func TestEnrollmentAndRevocation(t *testing.T) {
	t.Parallel()
	m := up(t, "ring:4", idle)
	m.sh(1, "shard ca init", "shar-ca/ca.pub")
	start := func(id shar.ID) {
		m.start(id, "--ca", filepath.Join(m.Dir(1), "shar-ca/ca.pub"), "--cert", filepath.Join(m.Dir(id), "node.cert"))
	}
	for id := shar.ID(1); id <= 4; id++ {
		key := m.sh(id, "shard ca show --state-dir state")
		m.sh(1, fmt.Sprintf("shard ca sign '%s' --id %d --name n%[2]d >../%[2]d/node.cert", key, id))
		start(id)
	}
	m.carriesAll(1, 3, 1<<20)
	m.sh(1, "shard status; shard locate 3; shard ca show ../3/node.cert", "authority", "n3", "certificate of node 3 (n3)")

	m.says(1, "shard locate n3", "3 (n3)")

	// Node 4 is away, and the authority's machine has no daemon.
	m.must(m.Stop(4))
	m.sh(1, "! shard ca revoke n3 --socket none.sock", "has not been told")
	m.sh(1, "shard ca show shar-ca", "revoked")
	m.sh(2, "shard ca revoke ../1/shar-ca/revocations", "has been told")
	stored := func(id shar.ID) {
		m.eventually("the revocation is stored", func() bool { _, code := m.try(id, "test -s state/revocations-*"); return code == 0 })
	}
	stored(1)
	start(4)
	stored(4)
	m.reach(2, v4(4), patience)
	m.knowsItIsRevoked(3)

	// Node 4 starts again, with nobody to remind it.
	m.must(m.Kill(4))
	m.must(m.Cut(1, 4))
	start(4)
	m.warns(4, "revoked")
	for _, id := range []shar.ID{1, 2, 4} {
		if m.answers(3, v4(id), time.Second) {
			t.Errorf("the revoked node reaches node %d", id)
		}
	}

	for _, id := range []shar.ID{1, 2} {
		if n := m.status(id).Counters.Drops["malformed"]; n > 0 {
			t.Errorf("node %d counts %d messages as malformed", id, n)
		}
	}

	const run = "$RUN --socket other.sock --port 5349 --interface " + radio + " --ca ../1/shar-ca/ca.pub "
	m.fails(2, run+"--cert ../1/node.cert", "another key")
	m.fails(2, run+"--cert ../1/node.cert --check", "another key")
	m.sh(2, run+"--cert node.cert --check", "valid")
	m.fails(2, run+"--cert node.cert --id 9", "leave --id out")
	m.fails(2, run+"--cert ../1/shar-ca/ca.pub", "where a certificate is needed")
	m.fails(2, run, "--ca and --cert go together")
	m.sh(2, "shard ca init; shard ca show --state-dir state >key; shard ca sign key --id 1 >forged.cert")
	m.fails(2, run+"--cert forged.cert", "not signed by the authority")
	m.sh(2, "! shard ca revoke 1", "not signed by this mesh's authority")
	m.sh(2, `cp ../1/shar-ca/revocations $SHARD .; chmod 644 revocations; chmod 755 .
		! setpriv --reuid 65534 --regid 65534 --clear-groups ./${SHARD##*/} ca revoke ./revocations --socket shard.sock`, "only root")
	m.reach(1, v4(2), backAfterPause)

	// Node 2 is off while it is revoked.
	m.must(m.Stop(2))
	m.sh(1, "shard ca revoke n2", "has been told")
	start(2)
	m.knowsItIsRevoked(2)
}

func (m mesh) knowsItIsRevoked(id shar.ID) {
	m.t.Helper()
	m.warns(id, node.RevokedWarning)
	m.sh(id, "shard status", "certificate is revoked")
	if out, code := m.try(id, "shard doctor"); code == 0 || !strings.Contains(out, "certificate is revoked") || strings.Contains(out, "firewall") {
		m.t.Errorf("node %d: doctor exits with %d, and says:\n%s", id, code, out)
	}
}
