package lab

import (
	"context"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/testbed/internal/netns"
)

// Exec starts a program of this machine in the node's network, and leaves the
// waiting to the caller. The default control socket is the node's own there, and
// while its daemon runs, that is the name server.
func (l *Lab) Exec(id shar.ID, cmd *exec.Cmd) error {
	if _, err := l.node(id); err != nil {
		return err
	}
	target := filepath.Dir(control.DefaultSocket)
	if err := os.MkdirAll(target, 0o755); err != nil {
		return err
	}
	server := l.nameServer(id)
	return l.Do(id, func() error {
		if err := netns.Overlay(l.Dir(id), target); err != nil {
			return err
		}
		if server.IsValid() {
			if err := useNameServer(l.Dir(id), server); err != nil {
				return err
			}
		}
		return cmd.Start()
	})
}

// nameServer returns the zero Addr if the node has no daemon.
func (l *Lab) nameServer(id shar.ID) netip.Addr {
	if l.PID(id) == 0 {
		return netip.Addr{}
	}
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	status, err := control.Client{Socket: l.Socket(id)}.Status(ctx)
	if err != nil { // it may be paused
		status.IPv4, status.IPv6 = Address(id)
	}
	if status.IPv4.IsValid() {
		return status.IPv4
	}
	return status.IPv6
}

// useNameServer covers the resolver's files, for the calling thread's mounts alone.
// The machine's nsswitch.conf may send names past resolv.conf, to systemd-resolved.
func useNameServer(dir string, server netip.Addr) error {
	sources := "hosts: files dns\n"
	old, _ := os.ReadFile("/etc/nsswitch.conf") // there need be none
	for line := range strings.Lines(string(old)) {
		if !strings.HasPrefix(strings.TrimSpace(line), "hosts:") {
			sources += line
		}
	}
	if err := netns.Cover("/etc/nsswitch.conf", dir, sources); err != nil {
		return err
	}
	return netns.Cover("/etc/resolv.conf", dir, "nameserver "+server.String()+"\n")
}
