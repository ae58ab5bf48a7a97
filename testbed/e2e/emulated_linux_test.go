package e2e

import (
	"flag"
	"fmt"
	"testing"
)

var emulated = flag.String("emulated", "", "a `command` that runs a shard of another architecture, such as 'qemu-mipsel /tmp/shard'")

// qemu-user cannot join multicast groups, so the emulated daemon is a relay between two peers.
func TestAnEmulatedDaemonSharesTheMesh(t *testing.T) {
	if *emulated == "" {
		t.Skip("it needs -emulated, which .ci/run gives")
	}
	m := up(t, "line:3", idle)
	m.lan("left", 1, 1, 2)
	m.lan("right", 3, 3, 2)
	flags := "--key-file " + keyFile(t, "", m.sh(1, "shard keygen"))
	m.launch(1, "exec $RUN --id 1 --accept-peers "+flags)
	m.launch(3, "exec $RUN --id 3 --accept-peers "+flags)
	m.launch(2, fmt.Sprintf("exec %s run --state-dir state --name n2 --id 2 --peer 172.20.1.1 --peer fd00:3::3 %s", *emulated, flags))
	m.carriesAll(1, 3, 1<<20)
	m.carriesAll(1, 2, 1<<20)
	m.carriesAll(2, 3, 1<<20)
	m.sh(2, *emulated+" trace n3", "(n3)")
}
