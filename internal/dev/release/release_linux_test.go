//go:build !race

// The programs under test are built without the race detector, so a second run
// under it would show nothing new.

package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/dev/labtest"
	"github.com/shar-mesh/shar/internal/dev/testenv"
)

// shell runs a script in dir, and fails unless its output holds all that is wanted.
func shell(t *testing.T, dir, script string, want ...string) string {
	t.Helper()
	out, err := run(dir, nil, "sh", "-ec", "exec 2>&1; "+script)
	testenv.Check(t, err)
	for _, text := range want {
		if !strings.Contains(string(out), text) {
			t.Errorf("%s: no %q in:\n%s", script, text, out)
		}
	}
	return string(out)
}

func TestPackages(t *testing.T) {
	testenv.RequireRoot(t)
	for _, program := range []string{"dpkg", "rpm", "man", "systemd-analyze", "setpriv", "ip", "nft", "busybox"} {
		labtest.RequireProgram(t, program)
	}
	dir := t.TempDir()
	for _, path := range []string{filepath.Dir(dir), dir} { // for the unit's user
		testenv.Check(t, os.Chmod(path, 0o755))
	}
	testenv.Check(t, build(dir, "v0.0.1", []string{"linux/" + runtime.GOARCH}))
	shell(t, dir, "sha256sum -c SHA256SUMS", ".deb: OK", ".rpm: OK", ".tar.gz: OK", ".ipk: OK")
	shell(t, dir, "tar xf *.tar.gz; shar_*/shard version; bash -n shar_*/shard.bash", "shard v0.0.1 ")
	shell(t, dir, "rpm --dbpath $PWD/rpmdb -qp --qf '[%{FILENAMES} %{FILEFLAGS:fflags}\n]' *.rpm", "/usr/bin/shard", "shard.service", "/etc/shar/shard.toml cn")
	t.Run("OpenWrt", func(t *testing.T) { checkOpenWrt(t, dir) })

	const dpkg = "dpkg --root $PWD/root --log /dev/null --force-script-chrootless --force-depends --path-include '*' "
	shell(t, dir, "mkdir -p root/var/lib/dpkg; "+dpkg+"-i *.deb")
	if page := shell(t, dir, "man --warnings -l root/usr/share/man/man8/shard.8.gz", "shard lab map", "--key-file"); strings.Contains(page, "warning:") {
		t.Errorf("man complains:\n%s", page)
	}
	if out := shell(t, dir, `sed "s|/usr/bin/shard|$PWD/root&|" root/usr/lib/systemd/system/shard.service >shard.service
		systemd-analyze verify --man=no ./shard.service`); out != "" {
		t.Errorf("systemd complains:\n%s", out)
	}
	// The package depends on no other program, not even procps' kill.
	shell(t, dir, `if grep ^Exec shard.service | grep -Ev '^\w+=-?(/bin/sh|.*/usr/bin/shard) '; then exit 1; fi`)

	shell(t, dir, `printf 'open = true\ninterface = "eth0"\ngateway = "uplink"\nguests = "lan"\nmetrics = "127.0.0.1:9348"\n' >>root/etc/shar/shard.toml
		install -d -o 65534 -m 700 root/var/lib/shar; install -d -o 65534 root/run/shar`)
	before := runAsTheUnit(t, dir)
	// The next release differs in its version and in the config file that it ships.
	shell(t, dir, `dpkg-deb -R *.deb next; sed -i 's/^Version: .*/Version: 0.0.2/' next/DEBIAN/control
		echo '# more' >>next/etc/shar/shard.toml; dpkg-deb -Znone -b next next.pkg; `+dpkg+"--force-confdef -i next.pkg", "over (0.0.1)")
	if after := runAsTheUnit(t, dir); after != before {
		t.Errorf("the upgrade changed %s to %s", before, after)
	}
	shell(t, dir, dpkg+"-P shar; test ! -e root/usr/bin/shard; test -s root/var/lib/shar/identity.json")
}

// runAsTheUnit runs the installed daemon in a network of its own, as an ordinary
// user with the unit's capabilities, until it says that it is ready. It returns
// the daemon's ID.
func runAsTheUnit(t *testing.T, dir string) string {
	t.Helper()
	unit, err := files.ReadFile("files/shard.service")
	testenv.Check(t, err)
	granted := regexp.MustCompile(`AmbientCapabilities=(.*)`).FindSubmatch(unit)[1]
	caps := "-all," + strings.NewReplacer("cap_", "+", " ", ",").Replace(strings.ToLower(string(granted)))

	notices := filepath.Join(dir, "notify")
	manager, err := net.ListenPacket("unixgram", notices)
	testenv.Check(t, err)
	defer os.Remove(notices)
	defer manager.Close()
	testenv.Check(t, os.Chmod(notices, 0o666))

	// The device is made again because udev opens it to all, and containers may not.
	cmd := exec.Command("sh", "-ec", `mount -t tmpfs tmpfs /dev/net; mknod -m 666 /dev/net/tun c 10 200
		ip link set lo up; ip link add eth0 up type veth peer name eth1; ip link set eth1 up
		ip link add uplink up type veth peer name isp; ip link set isp up; echo 0 >/proc/sys/net/ipv4/ip_forward
		ip link add lan up type veth peer name phone; ip link set phone up
		ip address add 192.0.2.2/24 dev uplink; ip route add default via 192.0.2.1
		exec setpriv --reuid 65534 --regid 65534 --clear-groups --no-new-privs --bounding-set $0 --inh-caps $0 --ambient-caps $0 \
			usr/bin/shard run --config etc/shar/shard.toml --state-dir var/lib/shar --socket run/shar/s`, caps)
	cmd.Dir, cmd.Env, cmd.Stderr = filepath.Join(dir, "root"), append(os.Environ(), "NOTIFY_SOCKET="+notices), t.Output()
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS}
	testenv.Check(t, cmd.Start())
	defer func() {
		testenv.Check(t, cmd.Process.Signal(syscall.SIGTERM))
		testenv.Check(t, cmd.Wait())
	}()

	notice := make([]byte, 64)
	testenv.Check(t, manager.SetDeadline(time.Now().Add(20*time.Second)))
	if n, _, err := manager.ReadFrom(notice); err != nil || string(notice[:n]) != "READY=1" {
		t.Fatalf("the daemon said %q: %v", notice[:n], err)
	}
	network := fmt.Sprintf("nsenter --net=/proc/%d/ns/net ", cmd.Process.Pid)
	testenv.Eventually(t, "it forwards, translates, answers DNS and advertises to guests", func() bool {
		out := shell(t, dir, network+"grep -H . /proc/sys/net/ipv4/conf/uplink/forwarding; "+network+"nft list ruleset; "+network+"ss -Hlunw")
		return strings.Contains(out, "forwarding:2") && strings.Contains(out, "masquerade") && strings.Contains(out, ":53 ") && strings.Contains(out, ":58 ")
	})
	return shell(t, cmd.Dir, `usr/bin/shard status --json --socket run/shar/s | grep '"id"'`)
}
