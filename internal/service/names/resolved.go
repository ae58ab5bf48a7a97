package names

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/godbus/dbus/v5"

	"github.com/shar-mesh/shar/internal/host/netwatch"
	"github.com/shar-mesh/shar/internal/text/warnings"
)

const (
	// The first call may have to start polkit, which takes a small machine seconds.
	registerWithin = 25 * time.Second
	revertWithin   = 2 * time.Second
)

// Registration has systemd-resolved send the zone to our servers.
type Registration struct {
	Warnings warnings.Current

	everything atomic.Bool
	watcher    atomic.Pointer[netwatch.Watcher]
}

// SetEverything says whether all other names are to be sent to us too.
func (r *Registration) SetEverything(on bool) {
	if changed := r.everything.Swap(on) != on; changed && r.watcher.Load() != nil {
		r.watcher.Load().Poke()
	}
}

// Run keeps the registration until the context ends. Where there is no resolved, it
// logs what to do instead.
func (r *Registration) Run(ctx context.Context, device string, servers []netip.Addr, log *slog.Logger) {
	// The bus cannot tell whether resolved is here: it reaches into other namespaces,
	// where our device's index would name some other interface.
	if !servesDNS(resolvedStub) {
		log.Info(advice(runtime.GOOS), "line", "nameserver "+servers[0].String())
		return
	}
	// A device that was deleted and made again is a new link to resolved.
	index, everything := 0, false
	pass := func() error {
		link, err := net.InterfaceByName(device)
		want := r.everything.Load()
		if err != nil || link.Index == index && want == everything {
			return nil
		}
		err = withResolved(ctx, registerWithin, link.Index, func(l resolvedLink) error { return l.register(servers, want) })
		var list []string
		if err != nil && ctx.Err() == nil {
			list = []string{fmt.Sprintf(`systemd-resolved did not take .shar (%v): run 'sudo resolvectl dns %s %s; sudo resolvectl domain %[2]s "~shar"'`, err, device, servers[0])}
		}
		if r.Warnings.Set(log, list); timedOut(err) {
			return err // The watcher tries again.
		}
		index, everything = link.Index, want
		return nil
	}
	watcher, err := netwatch.Open(false)
	if err != nil {
		log.Warn("cannot register .shar with systemd-resolved", "error", err)
		return
	}
	r.watcher.Store(watcher)
	watcher.Poke()
	watcher.Start(pass)
	<-ctx.Done()
	watcher.Close()
	if index != 0 {
		// It forgets a link that goes, too.
		_ = withResolved(context.WithoutCancel(ctx), revertWithin, index, func(l resolvedLink) error { return l.call("RevertLink") })
	}
}

func advice(system string) string {
	if system == "darwin" {
		return "for names under .shar, write this to /etc/resolver/shar"
	}
	return "for names under .shar, add this as the first line of " + ResolvConf
}

// timedOut tells a bus that was too slow from one that refused.
func timedOut(err error) bool {
	refusal, _ := errors.AsType[dbus.Error](err)
	return errors.Is(err, context.DeadlineExceeded) || slices.Contains([]string{
		"org.freedesktop.DBus.Error.NoReply", "org.freedesktop.DBus.Error.Timeout", "org.freedesktop.DBus.Error.TimedOut",
	}, refusal.Name)
}

// resolvedLink is our device in resolved.
type resolvedLink struct {
	ctx     context.Context
	manager dbus.BusObject
	index   int32
}

const resolvedManager = "org.freedesktop.resolve1.Manager"

func (l resolvedLink) call(method string, arguments ...any) error {
	if err := l.manager.CallWithContext(l.ctx, resolvedManager+"."+method, 0, append([]any{l.index}, arguments...)...).Err; err != nil {
		return fmt.Errorf("%s: %w", method, err)
	}
	return nil
}

// global reads a setting that links inherit. A release that lacks it has it off.
func (l resolvedLink) global(name string) string {
	var value string
	_ = l.manager.CallWithContext(l.ctx, "org.freedesktop.DBus.Properties.Get", 0, resolvedManager, name).Store(&value)
	return cmp.Or(value, "no")
}

func (l resolvedLink) register(servers []netip.Addr, everything bool) error {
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
	// Our server has neither. A host that insists on one keeps its own servers for
	// outside names, and reaches them through the gateway.
	for _, setting := range []string{"DNSOverTLS", "DNSSEC"} {
		if value := l.global(setting); value != "no" {
			everything = everything && value != "yes"
			if err := l.call("SetLink"+setting, "no"); err != nil {
				return err
			}
		}
	}
	domains := []domain{{strings.TrimSuffix(zone, "."), true}}
	if everything {
		domains = append(domains, domain{".", true})
	}
	// The domain comes first: a link with servers and no domain is asked for everything.
	if err := l.call("SetLinkDomains", domains); err != nil {
		return err
	}
	return l.call("SetLinkDNS", list)
}

// withResolved keeps no connection, which would cost an idle daemon memory.
func withResolved(ctx context.Context, within time.Duration, index int, f func(resolvedLink) error) error {
	ctx, cancel := context.WithTimeout(ctx, within)
	defer cancel()
	bus, err := dbus.ConnectSystemBus(dbus.WithContext(ctx))
	if err != nil {
		return err
	}
	defer bus.Close()
	return f(resolvedLink{ctx, bus.Object("org.freedesktop.resolve1", "/org/freedesktop/resolve1"), int32(index)})
}
