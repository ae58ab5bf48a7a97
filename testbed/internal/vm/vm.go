// Package vm runs a shell script in a QEMU guest that has Debian's kernel, and so
// the real Linux Wi-Fi stack, on radios that mac80211_hwsim simulates.
//
// Radio i is phy<i>. It is wlan0 in the network namespace n<i>, and is down. The
// guest has no disk and no network but its radios.
package vm

import (
	"bytes"
	"context"
	_ "embed" // for the guest's scripts
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

var (
	//go:embed init.sh
	initScript []byte
	//go:embed links.sh
	linksScript []byte
)

// Limits of the guest. Each link takes one bit of the simulator's 64-bit masks,
// and the shell's arithmetic is signed.
const (
	MaxRadios = 32
	MaxLinks  = 63
)

// Guest describes one boot.
type Guest struct {
	// Script runs in /work, with sh, busybox, ip, iw, batctl, wpa_supplicant and
	// links on its PATH. "links 0-1 1-2" says anew who hears whom.
	Script []byte
	// Files are copied to /work, which is on the PATH too. Programs must be static.
	Files  []string
	Radios int
	// Services adds D-Bus, NetworkManager, iwd, systemd-networkd and systemd-resolved,
	// none of them started, and the kernel's modules for VLANs, bridges and nftables.
	Services bool
	// Links are the pairs of radios that hear each other at the start.
	Links [][2]int
	// Output gets what the script prints, and Log the progress.
	Output, Log io.Writer
}

// ParseLinks reads pairs of radios, such as "0-1,1-2".
func ParseLinks(text string) ([][2]int, error) {
	var links [][2]int
	for _, pair := range strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == ' ' }) {
		left, right, _ := strings.Cut(pair, "-")
		a, errA := strconv.ParseUint(left, 10, 8)
		b, errB := strconv.ParseUint(right, 10, 8)
		if errA != nil || errB != nil || a == b {
			return nil, fmt.Errorf("%q is not a link: write two different radios, such as 0-1", pair)
		}
		links = append(links, [2]int{int(a), int(b)})
	}
	return links, nil
}

// Run boots the guest and returns the script's exit status. It fetches what the
// guest is made of the first time.
func Run(ctx context.Context, g Guest) (status int, err error) {
	if g.Radios < 1 || g.Radios > MaxRadios || len(g.Links) > MaxLinks {
		return 0, fmt.Errorf("the guest takes 1 to %d radios and up to %d links", MaxRadios, MaxLinks)
	}
	settings := fmt.Sprintf("radios=%d\nlinks='", g.Radios)
	for _, l := range g.Links {
		if max(l[0], l[1]) >= g.Radios {
			return 0, fmt.Errorf("there is no link %d-%d: the radios are 0 to %d", l[0], l[1], g.Radios-1)
		}
		settings += fmt.Sprintf("%d-%d ", l[0], l[1])
	}
	tree, err := Prepare(ctx, g.Log)
	if err != nil {
		return 0, err
	}
	dir, err := os.MkdirTemp("", "shar-rig-")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(dir)

	im := newImage(tree)
	im.addSystem(g.Services)
	im.add("init", initScript)
	im.add("bin/links", linksScript)
	im.add("settings", []byte(settings+"'\n"))
	im.add("script", g.Script)
	for _, file := range g.Files {
		im.copy("work/"+filepath.Base(file), file)
	}
	if err := im.write(filepath.Join(dir, "initrd")); err != nil {
		return 0, err
	}
	return boot(ctx, tree, dir, g.Output)
}

func boot(ctx context.Context, tree, dir string, output io.Writer) (int, error) {
	kernels, _ := filepath.Glob(filepath.Join(tree, "boot/vmlinuz-*"))
	if len(kernels) == 0 {
		return 0, fmt.Errorf("%s holds no kernel: delete it, and it is fetched again", tree)
	}
	var complaints bytes.Buffer
	cmd := exec.CommandContext(ctx, qemu, "-nodefaults", "-no-reboot", "-display", "none", "-nic", "none",
		"-accel", "tcg", "-cpu", "qemu64,+rdrand", "-m", "768",
		// The guest's clock counts instructions, one a nanosecond, and skips idle
		// time. So neither the host's speed nor its load changes a result.
		"-icount", "shift=0,sleep=off", "-rtc", "clock=vm",
		"-kernel", kernels[0], "-initrd", "initrd",
		"-append", "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests",
		"-serial", "file:console", "-serial", "stdio", "-serial", "file:status")
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = dir, output, &complaints, time.Second
	ended := cmd.Run()

	text, _ := os.ReadFile(filepath.Join(dir, "status"))
	if status, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil {
		return status, nil
	}
	console, _ := os.ReadFile(filepath.Join(dir, "console"))
	return 0, errors.Join(errors.New("the guest did not finish"), ctx.Err(), ended,
		fmt.Errorf("%sits console ends:\n%s", &complaints, console[max(len(console)-2000, 0):]))
}
