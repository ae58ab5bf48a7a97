package doctor_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/admin/doctor"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/internal/dev/labtest"
	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/internal/host/underlay"
	"github.com/shar-mesh/shar/internal/keystore/identity"
	"github.com/shar-mesh/shar/testbed/lab"
)

// The faults of Wi-Fi cards are caused in testbed/rig/guest.

// pair is two neighbours, with no daemons yet. The doctor runs on node 1.
type pair struct {
	*lab.Lab
	t *testing.T
}

func newPair(t *testing.T) pair {
	t.Parallel()
	return pair{labtest.Up(t, "line:2", lab.Options{NoDaemons: true}), t}
}

func (p pair) start(id shar.ID, args ...string) {
	p.t.Helper()
	testenv.Check(p.t, p.Start(p.t.Context(), id, args...))
}

// run runs a script on node 1, with $shard and $if set.
func (p pair) run(script string) (string, error) {
	var out, complaints bytes.Buffer
	cmd := exec.Command("sh", "-ec", fmt.Sprintf("shard=%s if=%s; %s", labtest.Binary(p.t), lab.Interface, script))
	cmd.Stdout, cmd.Stderr = &out, &complaints
	testenv.Check(p.t, p.Exec(1, cmd))
	if err := cmd.Wait(); err != nil {
		return out.String(), fmt.Errorf("%w: %s", err, &complaints)
	}
	return out.String(), nil
}

func (p pair) must(script string) string {
	p.t.Helper()
	out, err := p.run(script)
	testenv.Check(p.t, err)
	return out
}

const examine = "$shard doctor --json --interface $if "

// expect checks that a script's report has a finding of a level and check with the
// given words, and that its exit status agrees with its faults.
func (p pair) expect(script string, level doctor.Level, check string, words ...string) {
	p.t.Helper()
	out, err := p.run(script)
	var report doctor.Report
	if json.Unmarshal([]byte(out), &report) != nil || (err != nil) != (level == doctor.Fault) || (report.Faults > 0) != (err != nil) {
		p.t.Fatalf("%s: %v\n%s", script, err, out)
	}
	found := false
	for _, f := range report.Findings {
		if (f.Remedy == "") != (f.Level == doctor.OK) {
			p.t.Errorf("a remedy is missing or needless: %+v", f)
		}
		matches := f.Level == level && f.Check == check
		for _, word := range words {
			matches = matches && strings.Contains(f.Detail+" "+f.Remedy, word)
		}
		found = found || matches
	}
	if !found {
		p.t.Errorf("no %s of %s with %q in:\n%s", level, check, words, out)
	}
}

func TestHealthyAndNothingChanges(t *testing.T) {
	p := newPair(t)
	const state = "ip -o link; ip -o addr | sed s/tentative.//; ip route show table all | grep -v fe80; ip maddr"
	before := p.must(state)
	p.start(2)
	p.expect(examine+"--open", doctor.OK, "neighbor", "node 2", "heard")
	if after := p.must(state); after != before {
		t.Errorf("before:\n%s\nafter:\n%s", before, after)
	}
	p.start(1)
	p.expect("$shard doctor --json", doctor.OK, "neighbor", "node 2", "linked")
}

func TestNeighborsThatDiffer(t *testing.T) {
	key := func() string {
		path := filepath.Join(t.TempDir(), "key")
		testenv.Check(t, os.WriteFile(path, []byte(identity.GenerateKey()), 0o600))
		return "--key-file=" + path
	}
	for _, c := range []struct{ check, ours, theirs, want string }{
		{"mesh", "--open", "--mesh=other", "same --mesh"},
		{"fanout", "--open", "--fanout=4", "same --fanout"},
		{"key", "--open", key(), "same --open"},
		{"key", key(), key(), "another mesh key"},
	} {
		t.Run(c.want, func(t *testing.T) {
			p := newPair(t)
			p.start(2, c.theirs)
			p.expect(examine+c.ours, doctor.Fault, c.check, "node 2", c.want)
			p.start(1, c.ours)
			p.expect(examine, doctor.Fault, c.check, "node 2", c.want)
		})
	}
}

func TestNeighborOfAnotherVersion(t *testing.T) {
	p := newPair(t)
	hello := new(wire.Writer).AppendHello(nil, &wire.Hello{MinVersion: 99, MaxVersion: 99, From: shar.Station{ID: 2, Life: 1}, Mesh: "shar", Fanout: 16})
	hello = append(hello, make([]byte, wire.HelloTagSize)...)
	var conn *net.UDPConn
	var in *net.Interface
	testenv.Check(t, p.Do(2, func() (err error) {
		if in, err = net.InterfaceByName(lab.Interface); err == nil {
			conn, err = net.ListenUDP("udp6", nil)
		}
		return err
	}))
	group, _ := underlay.Groups()
	go func() {
		defer conn.Close()
		for ; t.Context().Err() == nil; time.Sleep(100 * time.Millisecond) {
			_, _ = conn.WriteToUDP(hello, &net.UDPAddr{IP: group.AsSlice(), Port: underlay.DefaultPort, Zone: fmt.Sprint(in.Index)})
		}
	}()
	p.expect(examine, doctor.Fault, "version", "99", "upgrade")
	p.start(1)
	p.expect(examine, doctor.Fault, "version", "99", "upgrade")
}

func TestFirewall(t *testing.T) {
	labtest.RequireProgram(t, "nft")
	const drop = "nft 'add table inet wall; add chain inet wall c { type filter hook %s priority 0; }; add rule inet wall c udp dport 5348 drop'"
	t.Run("inbound", func(t *testing.T) {
		p := newPair(t)
		p.must(fmt.Sprintf(drop, "input"))
		p.start(2)
		p.expect(examine, doctor.Fault, "firewall", "dropped", "open UDP port 5348")
		p.start(1)
		p.expect(examine, doctor.Fault, "firewall", "has sent", "heard 0", "open UDP port 5348")
	})
	t.Run("none, but IPv6 is off", func(t *testing.T) {
		p := newPair(t)
		p.must("echo 1 >/proc/sys/net/ipv6/conf/$if/disable_ipv6")
		p.start(2)
		p.expect(examine+"--wait 6s", doctor.Fault, "hellos", "arrive by IPv6", "disable_ipv6=0")
	})
	t.Run("outbound", func(t *testing.T) {
		p := newPair(t)
		p.must(fmt.Sprintf(drop, "output"))
		p.start(1)
		p.expect(examine+"--wait 5s", doctor.Fault, "firewall", "from leaving", "open UDP port 5348")
	})
	t.Run("at the other end", func(t *testing.T) {
		p := newPair(t)
		testenv.Check(t, p.Impair(1, 2, lab.Fault{UnicastLoss: 1, MulticastLoss: 1}))
		p.start(1)
		p.start(2)
		p.expect(examine, doctor.Fault, "neighbor", "does not hear this node", "open UDP port 5348")
	})
}

func TestFaultsOfTheHost(t *testing.T) {
	p := newPair(t)
	const quick = examine + "--wait 0s"
	p.expect(examine+"--wait 1s", doctor.Fault, "hellos", "no hello was heard")
	p.expect("$shard doctor --json", doctor.Fault, "card", "hotspot", "--interface")
	p.expect(quick+" --interface nosuch", doctor.Fault, "interface", "nosuch")
	p.expect("setpriv --bounding-set -net_admin "+quick, doctor.Fault, "privilege", "sudo")
	p.expect(`unshare -m sh -c "mount -t tmpfs none /dev/net && `+quick+`"`, doctor.Fault, "tun", "modprobe tun")
	p.must("ip link add near type veth peer name far")
	p.expect(quick+" --interface near", doctor.Fault, "interface", "ip link set near up")
	p.expect("ip link set near up; "+quick+" --interface near", doctor.Fault, "interface", "no carrier")
	p.expect("echo 1 >/proc/sys/net/ipv6/conf/$if/disable_ipv6; "+quick, doctor.Warning, "address", "IPv6 is off")

	p.start(1)
	p.expect(examine+"--wait 1s", doctor.Fault, "hellos", "has sent", "heard 0")
	p.expect(quick+" --socket /nonexistent", doctor.Fault, "port", "5348")
	testenv.Check(t, p.Signal(1, syscall.SIGSTOP))
	p.expect(quick, doctor.Fault, "daemon", "cannot be asked")
	testenv.Check(t, p.Signal(1, syscall.SIGCONT))
	if out, _ := p.run("$shard doctor --wait 0s"); !strings.Contains(out, "FAULT    hellos") || !strings.Contains(out, "-> start shard") {
		t.Errorf("for people:\n%s", out)
	}
}

func TestCertificates(t *testing.T) {
	p := newPair(t)
	dir := t.TempDir()
	p.must(fmt.Sprintf(`cd %s; $shard ca init; $shard ca init --dir other
		$shard ca sign "$($shard ca show --state-dir %s/state)" --id 1 >1.cert
		$shard ca sign "$($shard ca show --state-dir %s/state)" --id 2 >2.cert`, dir, p.Dir(1), p.Dir(2)))
	trust := func(authority string, id shar.ID) string {
		return fmt.Sprintf("--ca %s/%s/ca.pub --cert %[1]s/%[3]d.cert", dir, authority, id)
	}
	p.start(2, strings.Fields(trust("shar-ca", 2))...)
	p.expect(examine+trust("shar-ca", 1), doctor.OK, "neighbor", "node 2", "heard")
	p.expect(examine+trust("other", 1), doctor.Fault, "key", "node 2", "another authority")
	p.expect(examine+"--wait 0s "+trust("nosuch", 1), doctor.Fault, "certificate", "check the path")

	p.start(1, strings.Fields(trust("shar-ca", 1))...)
	p.must("$shard ca revoke 2 --dir " + dir + "/shar-ca")
	testenv.Eventually(t, "node 2 is refused", func() bool { return strings.Contains(p.must("$shard neighbors"), "revoked") })
	p.expect(examine, doctor.Fault, "certificate", "node 2", "revoked", "enroll it again")
}

func TestAConfigFileWithOptionsThatTheDoctorLacks(t *testing.T) {
	p := newPair(t)
	path := filepath.Join(t.TempDir(), "shard.toml")
	testenv.Check(t, os.WriteFile(path, []byte("accept-peers = true\nkey-file = 'nosuch'\nmetrics = ':9348'\nlog-level = 'warn'\n"), 0o600))
	p.expect("$shard doctor --json --open --config "+path, doctor.OK, "port", "free")
}

// A daemon mends these two faults in milliseconds, so a stand-in answers for it.
type stuckDaemon struct{ control.Handler }

func (stuckDaemon) Status(context.Context) (control.Status, error) {
	return control.Status{ID: 1, Underlay: control.Underlay{Port: underlay.DefaultPort, Device: "shar0", Interfaces: []string{lab.Interface}}}, nil
}

func (stuckDaemon) Neighbors(context.Context) ([]control.Neighbor, error) { return nil, nil }

func TestADaemonWithNoDeviceOrAddress(t *testing.T) {
	p := newPair(t)
	server, err := control.Listen(p.Socket(1))
	testenv.Check(t, err)
	go server.Serve(t.Context(), stuckDaemon{})
	const quick = "$shard doctor --json --wait 0s"
	p.expect(quick, doctor.Fault, "tun", "shar0 is down or gone", "start the daemon again")
	p.expect("ip tuntap add shar0 mode tun; "+quick, doctor.Fault, "tun", "shar0 is down or gone")
	if out, _ := p.run("ip link set shar0 up; " + quick); !strings.Contains(out, "shar0 is up") || strings.Contains(out, "no address") {
		t.Errorf("with a device and an address:\n%s", out)
	}
	p.expect("ip address flush dev $if; "+quick, doctor.Fault, "address", "no address to send from", "give it an IPv4 address")
}
