package names

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/godbus/dbus/v5"

	"github.com/shar-mesh/shar/internal/host/netwatch"
)

const (
	// The first call may have to start polkit, which takes a small machine seconds.
	registerWithin = 25 * time.Second
	revertWithin   = 2 * time.Second
)

// Register has systemd-resolved send the zone to our servers until the context
// ends. Where that cannot be done, it logs what to do instead.
func Register(ctx context.Context, device string, servers []netip.Addr, log *slog.Logger) {
	if !resolvedIsHere() {
		log.Info("for names under .shar, add this as the first line of /etc/resolv.conf", "line", "nameserver "+servers[0].String())
		return
	}
	// A device that was deleted and made again is a new link to resolved.
	index, advised := 0, false
	pass := func() error {
		link, err := net.InterfaceByName(device)
		if err != nil || link.Index == index {
			return nil
		}
		err = tellResolved(ctx, registerWithin, link.Index, settings(servers)...)
		if err != nil && !advised && ctx.Err() == nil {
			advised = true
			log.Info("systemd-resolved did not take .shar, so run this", "error", err,
				"line", fmt.Sprintf("resolvectl dns %s %s; resolvectl domain %[1]s '~shar'", device, servers[0]))
		}
		if timedOut(err) {
			return err // The watcher tries again.
		}
		index = link.Index
		return nil
	}
	watcher, err := netwatch.Open(false)
	if err != nil {
		log.Warn("cannot register .shar with systemd-resolved", "error", err)
		return
	}
	watcher.Poke()
	watcher.Start(pass)
	<-ctx.Done()
	watcher.Close()
	if index != 0 {
		_ = tellResolved(context.WithoutCancel(ctx), revertWithin, index, busCall{method: "RevertLink"}) // It forgets a link that goes, too.
	}
}

// timedOut tells a bus that was too slow from one that refused.
func timedOut(err error) bool {
	refusal, _ := errors.AsType[dbus.Error](err)
	return errors.Is(err, context.DeadlineExceeded) || slices.Contains([]string{
		"org.freedesktop.DBus.Error.NoReply", "org.freedesktop.DBus.Error.Timeout", "org.freedesktop.DBus.Error.TimedOut",
	}, refusal.Name)
}

// resolvedIsHere looks for resolved's stub in our own network namespace. The bus
// cannot tell: it reaches into other namespaces, where our device's index would
// name some other interface.
func resolvedIsHere() bool {
	sockets, _ := os.ReadFile("/proc/self/net/udp") // Only Linux has either.
	return strings.Contains(string(sockets), fmt.Sprintf(": %08X:0035 ", binary.NativeEndian.Uint32([]byte{127, 0, 0, 53})))
}

// busCall is a method of resolved that takes a link's index and some arguments.
type busCall struct {
	method    string
	arguments []any
}

func settings(servers []netip.Addr) []busCall {
	type server struct {
		Family  int32
		Address []byte
	}
	type domain struct {
		Name        string
		RoutingOnly bool
	}
	var list []server
	for _, a := range servers {
		family := int32(syscall.AF_INET6)
		if a.Is4() {
			family = syscall.AF_INET
		}
		list = append(list, server{family, a.AsSlice()})
	}
	// The domain comes first: a link with servers and no domain is asked for everything.
	return []busCall{
		{"SetLinkDomains", []any{[]domain{{strings.TrimSuffix(zone, "."), true}}}},
		{"SetLinkDNS", []any{list}},
	}
}

// tellResolved keeps no connection, which would cost an idle daemon memory.
func tellResolved(ctx context.Context, within time.Duration, index int, calls ...busCall) error {
	ctx, cancel := context.WithTimeout(ctx, within)
	defer cancel()
	bus, err := dbus.ConnectSystemBus(dbus.WithContext(ctx))
	if err != nil {
		return err
	}
	defer bus.Close()
	manager := bus.Object("org.freedesktop.resolve1", "/org/freedesktop/resolve1")
	for _, c := range calls {
		arguments := append([]any{int32(index)}, c.arguments...)
		if err := manager.CallWithContext(ctx, "org.freedesktop.resolve1.Manager."+c.method, 0, arguments...).Err; err != nil {
			return fmt.Errorf("%s: %w", c.method, err)
		}
	}
	return nil
}
