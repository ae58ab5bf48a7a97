//go:build !race

package main

import (
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/dev/testenv"
)

// asProcd plays procd to the init script, in busybox's shell, with the package's files
// under the working directory. It runs the command that the script asks for.
const asProcd = `. etc/init.d/shard
	PROGRAM=.$PROGRAM CONFIG=.$CONFIG STATE=.$STATE
	procd_open_instance() { :; }
	procd_set_param() { [ $1 != command ] || { shift; command=$*; }; }
	procd_close_instance() { exec $command; }
	start_service`

// checkOpenWrt unpacks the ipk in dir, as opkg would, and runs its service.
func checkOpenWrt(t *testing.T, dir string) {
	shell(t, dir, "mkdir -p ipk/root; cd ipk; tar xf ../*.ipk; tar xf control.tar.gz; tar xf data.tar.gz -C root; cat control conffiles; test -x root/etc/init.d/shard",
		"Package: shar", "Depends: kmod-tun", "/etc/shar/shard.toml")
	root := filepath.Join(dir, "ipk", "root")
	shell(t, root, `export IPKG_INSTROOT=$PWD; echo DISTRIB_ARCH=riscv64_generic >etc/openwrt_release; busybox sh ../preinst || echo refused
		echo DISTRIB_ARCH=`+openwrtArch[runtime.GOARCH]+` >etc/openwrt_release; for script in preinst postinst prerm; do busybox sh ../$script; done`, "the router is riscv64_generic", "refused")
	shell(t, root, "usr/bin/shard version", ", lean)")
	for what, args := range map[string]string{
		"'shard sim'": "sim --help", "'shard lab'": "lab up line:3", "--userspace": "run --userspace", "--group": "run --group g", "--metrics": "run --metrics :1",
	} {
		shell(t, root, "usr/bin/shard "+args+" || echo status $?", "lean build of shard leaves out "+what, "status 2")
	}
	// Every command of the full build is there, or says why not.
	shell(t, root, `for command in $(../../shar_*/shard __complete '' 2>/dev/null | cut -f1 | grep -v :); do
		usr/bin/shard $command --help 2>&1 | grep -q -e "shard $command" || { echo $command is missing; exit 1; }; done`)

	shell(t, root, "cat >procd <<'END'\n"+asProcd+"\nEND\nbusybox sh procd || echo refused", "--open", "refused")
	shell(t, root, `printf 'open = true\ninterface = "eth0"\nsocket = "s"\n' >>etc/shar/shard.toml`)
	for _, state := range []string{"state", "elsewhere"} {
		cmd := exec.Command("busybox", "sh", "procd")
		cmd.Dir, cmd.Stderr, cmd.SysProcAttr = root, t.Output(), &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNET}
		testenv.Check(t, cmd.Start())
		t.Cleanup(func() { _ = cmd.Process.Kill() })
		testenv.Eventually(t, "the daemon answers", func() bool {
			_, err := control.Client{Socket: filepath.Join(root, "etc/shar/s")}.Status(t.Context())
			return err == nil
		})
		testenv.Check(t, cmd.Process.Signal(syscall.SIGTERM))
		testenv.Check(t, cmd.Wait())
		shell(t, root, "test -s etc/shar/"+state+`/identity.json; echo 'state-dir = "elsewhere"' >>etc/shar/shard.toml`)
	}
}
