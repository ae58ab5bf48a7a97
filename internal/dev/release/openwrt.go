package main

import (
	"bytes"
	"os"
	"path/filepath"
)

// openwrtArch is how OpenWrt's names for an architecture begin.
var openwrtArch = map[string]string{"amd64": "x86_64", "arm64": "aarch64", "arm": "arm", "mipsle": "mipsel"}

// packetPath is the code that runs for each packet. It needs inlining, to be fast and
// to allocate nothing.
var packetPath = []string{
	"runtime", "internal/runtime/...", "internal/poll", "sync/...", "syscall", "encoding/binary", "math/bits", "net/netip", "golang.org/x/crypto/...",
	module + "/dataforward", module + "/tun", module + "/internal/ip/...", module + "/internal/node", module + "/internal/host/underlay",
	module + "/internal/core/fib", module + "/internal/core/link", module + "/internal/core/pace", module + "/internal/core/plane",
	module + "/internal/core/stream", module + "/internal/core/tally", module + "/internal/core/wire",
}

// leanFlags turn inlining off elsewhere for MIPS, whose routers have the least flash.
func leanFlags(arch string) []string {
	flags := []string{"-tags=lean"}
	if arch == "mipsle" {
		flags = append(flags, "-gcflags=all=-l")
		for _, pattern := range packetPath {
			flags = append(flags, "-gcflags="+pattern+"=")
		}
	}
	return flags
}

// packOpenWrt returns an ipk of the lean build.
func packOpenWrt(stage, release, arch string) ([]byte, error) {
	dir := filepath.Join(stage, "openwrt")
	// Some ARM routers have no floating-point unit either.
	if err := compile(dir, release, leanFlags(arch), "GOOS=linux", "GOARCH="+arch, "GOARM=6,softfloat"); err != nil {
		return nil, err
	}
	script, err := files.ReadFile("files/openwrt/preinst.in")
	if err != nil {
		return nil, err
	}
	if err := os.WriteFile(filepath.Join(dir, "preinst"), bytes.ReplaceAll(script, []byte("@ARCH@"), []byte(openwrtArch[arch])), 0o644); err != nil {
		return nil, err
	}
	return runNfpm(dir, release, arch, "ipk")
}
