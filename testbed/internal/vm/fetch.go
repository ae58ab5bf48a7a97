package vm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
)

const qemu = "qemu-system-x86_64"

// packages are unpacked for the guest, and never installed on the host.
var packages = []string{
	"busybox-static", "dash", "iproute2", "iw", "batctl", "wpasupplicant", "wireless-regdb",
	"dbus-daemon", "network-manager", "iwd", "systemd", "libsystemd-shared", "systemd-resolved", "hostapd",
}

// Prepare installs QEMU if it is missing, and returns the directory in the user's
// cache that holds the guest's packages, unpacked.
func Prepare(ctx context.Context, log io.Writer) (string, error) {
	if _, err := exec.LookPath("apt-get"); err != nil || runtime.GOARCH != "amd64" {
		return "", errors.New("the rig is made of Debian's packages: run it on Debian for amd64, or in such a container")
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	tree := filepath.Join(cache, "shar-rig", "v3")
	_, noQEMU := exec.LookPath(qemu)
	_, noTree := os.Stat(tree)
	if noQEMU != nil && os.Geteuid() != 0 {
		return "", errors.New("QEMU is missing: run 'sudo apt-get install qemu-system-x86', or run the rig as root")
	}
	if (noQEMU != nil || noTree != nil) && os.Geteuid() == 0 {
		if _, err := run(ctx, "", "apt-get", "update", "-qq"); err != nil {
			return "", err
		}
	}
	if noQEMU != nil {
		_, _ = fmt.Fprintln(log, "installing QEMU")
		if _, err := run(ctx, "", "apt-get", "install", "-y", "-qq", "--no-install-recommends", "qemu-system-x86"); err != nil {
			return "", err
		}
	}
	if noTree != nil {
		_, _ = fmt.Fprintln(log, "fetching Debian's kernel and tools into", tree)
		return tree, fetch(ctx, tree)
	}
	return tree, nil
}

func fetch(ctx context.Context, tree string) error {
	if err := os.MkdirAll(filepath.Dir(tree), 0o755); err != nil {
		return err
	}
	dir, err := os.MkdirTemp(filepath.Dir(tree), "fetch-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	depends, err := run(ctx, "", "apt-cache", "depends", "linux-image-amd64")
	kernel := regexp.MustCompile(`linux-image-\d\S+`).FindString(depends)
	if kernel == "" {
		return errors.Join(errors.New("apt knows no linux-image-amd64: run 'sudo apt-get update' on Debian"), err)
	}
	// A pretended installation names the libraries that the host cannot supply.
	plan, err := run(ctx, "", "apt-get", append([]string{"install", "--simulate", "--no-install-recommends"}, packages...)...)
	if err != nil {
		return err
	}
	wanted := append([]string{kernel}, packages...)
	for _, m := range regexp.MustCompile(`(?m)^Inst (lib\S+)`).FindAllStringSubmatch(plan, -1) {
		wanted = append(wanted, m[1])
	}
	if _, err := run(ctx, dir, "apt-get", slices.Concat([]string{"download", "-qq"}, wanted)...); err != nil {
		return err
	}
	debs, _ := filepath.Glob(filepath.Join(dir, "*.deb"))
	for _, deb := range debs {
		if _, err := run(ctx, dir, "dpkg-deb", "--extract", deb, "tree"); err != nil {
			return err
		}
	}
	if err := os.Rename(filepath.Join(dir, "tree"), tree); err != nil && !errors.Is(err, os.ErrExist) {
		return err // It exists if another run was quicker.
	}
	return nil
}

func run(ctx context.Context, dir, program string, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "DEBIAN_FRONTEND=noninteractive", "LC_ALL=C")
	out, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w\n%s", program, strings.Join(args, " "), err, out)
	}
	return string(out), nil
}
