// Package guests serves the ordinary devices on one interface. It chooses their
// networks, and tells them of addresses, a router and a resolver, by DHCP and by
// router advertisement. Forwarding is package router's, and DNS package names'.
package guests

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/vishvananda/netlink"

	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/host/netwatch"
	"github.com/shar-mesh/shar/internal/ip/addr"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/internal/text/warnings"
)

const (
	// Guests that come and go all the time must not wear a router's flash out.
	saveEvery, saveBurst = time.Minute, 32
	// After this many, a member is claiming whatever we take.
	maxMoves = 8
)

// Config says where guests are, and what else the node has.
type Config struct {
	Interface string
	// Mesh are the names and patterns of the interfaces that carry the mesh, and Peers
	// the far ends of its other links.
	Mesh           []string
	Peers          func() []netip.Addr
	Device, Uplink string
	Advertised     []netip.Prefix
	Plan           addr.Plan
	MTU            int
	StateDir       string
	Log            *slog.Logger
}

// Server outlasts the node's incarnations, each of which runs it in turn.
type Server struct {
	Config
	path                 string
	prober               net.HardwareAddr
	watcher              atomic.Pointer[netwatch.Watcher] // of the latest Run
	aboutLink, aboutDisk warnings.Current

	running sync.Mutex // held by Run, whose passes own these
	raised  bool       // the interface was down before
	port    *port

	mu       sync.Mutex
	leases   *leases
	networks []netip.Prefix // none unless guests are being served
	settings settings
	opened   time.Time
	saves    pace.Limiter
	saveDue  *time.Timer
}

// Open reads the leases, and makes sure that the interface is one for guests. If it
// has a carrier, that takes the seconds in which another DHCP server could answer.
func Open(c Config) (*Server, error) {
	s := &Server{Config: c, path: filepath.Join(c.StateDir, storeName), prober: newProber(), opened: time.Now(), saves: pace.Limiter{Every: saveEvery, Burst: saveBurst}}
	link, err := c.link()
	if err != nil {
		return nil, err
	}
	if s.leases, err = load(s.path, s.opened, c.Log); err != nil {
		return nil, err
	}
	if s.raised = link.Attrs().Flags&net.FlagUp == 0; s.raised {
		if err := netlink.LinkSetUp(link); err != nil {
			return nil, fmt.Errorf("cannot set %s up (%w): see 'ip link' and 'sudo rfkill'", c.Interface, err)
		}
	}
	if _, err := s.hold(context.Background()); err != nil && !errors.Is(err, errNoCarrier) {
		s.Close()
		return nil, err
	}
	return s, nil
}

var errNoCarrier = errors.New("has no carrier: they are served as soon as it has")

// hold keeps the port open while the link is fit. A cable that was out may have come
// back with another network on it, so that closes the port too.
func (s *Server) hold(ctx context.Context) (netlink.Link, error) {
	link, err := s.link()
	if err == nil && !hasCarrier(link) {
		err = fmt.Errorf("%s %w", s.Interface, errNoCarrier)
	}
	if err == nil && s.port != nil {
		err = s.port.fault()
	}
	if s.port != nil && (err != nil || s.port.index != link.Attrs().Index) {
		s.port.close()
		s.port = nil
	}
	if err == nil && s.port == nil {
		s.port, err = openPort(ctx, s.Interface, link.Attrs().Index, s.prober, s.answer, s.poke)
	}
	return link, err
}

// poke causes a pass. Before Run there is no need, since that starts with one.
func (s *Server) poke() {
	if watcher := s.watcher.Load(); watcher != nil {
		watcher.Poke()
	}
}

// Close saves the leases, and leaves the interface as it was.
func (s *Server) Close() {
	s.running.Lock()
	defer s.running.Unlock()
	if s.port != nil {
		s.port.close()
		s.port = nil
	}
	if link, err := netlink.LinkByName(s.Interface); err == nil && s.raised {
		_ = netlink.LinkSetDown(link) // It may have just gone.
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.saveDue != nil {
		s.saveDue.Stop()
	}
	s.leases.expire(time.Now())
	s.save()
}

// Run serves for one incarnation, until the context ends. It calls changed whenever
// Networks has another result.
func (s *Server) Run(ctx context.Context, m directory.Mesh, changed func()) {
	s.running.Lock()
	defer s.running.Unlock()
	watcher, err := netwatch.Open(true)
	if err != nil {
		s.aboutLink.Set(s.Log, []string{err.Error()})
		return
	}
	t := &tenure{Server: s, mesh: m, changed: changed, lost: make(chan netip.Prefix, maxMoves)}
	s.watcher.Store(watcher)
	watcher.Poke()
	watcher.Start(func() error {
		err := t.pass(ctx)
		if err == nil || ctx.Err() != nil {
			s.aboutLink.Set(s.Log, nil)
			return nil
		}
		t.withdraw()
		if s.aboutLink.Set(s.Log, []string{"guests are not served, because " + err.Error()}); errors.Is(err, errNoCarrier) {
			return nil // The kernel tells when that ends.
		}
		return err
	})
	<-ctx.Done()
	watcher.Close()
	t.withdraw()
	t.claiming.Wait()
}

func (s *Server) answer(request *dhcpv4.DHCPv4) *dhcpv4.DHCPv4 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.networks) == 0 {
		return nil
	}
	defer s.saveSoon() // A lease is on disk before the guest hears of it, if the limit allows.
	return s.leases.answer(request, s.settings, time.Now())
}

func (s *Server) saveSoon() {
	if !s.leases.unsaved || s.saveDue != nil {
		return
	}
	now := time.Since(s.opened)
	wait := s.saves.Reserve(now) - now
	if wait == 0 {
		s.save()
		return
	}
	s.saveDue = time.AfterFunc(wait, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.saveDue = nil
		s.save()
	})
}

func (s *Server) save() {
	if !s.leases.unsaved {
		return
	}
	var warnings []string
	if err := s.leases.save(s.path, time.Now()); err != nil {
		warnings = []string{"the guests' leases are not stored: " + err.Error()}
	}
	s.aboutDisk.Set(s.Log, warnings)
}

// Networks returns the guests' networks, while they are served.
func (s *Server) Networks() []netip.Prefix {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.networks)
}

// Has reports whether an address is a guest's. The node's own in their networks are not.
func (s *Server) Has(a netip.Addr) bool {
	return slices.ContainsFunc(s.Networks(), func(p netip.Prefix) bool { return p.Contains(a) && a != routerOf(p) })
}

// Leases lists the guests, by address.
func (s *Server) Leases() []Lease {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.leases.list(time.Now())
}

// Warnings says what keeps guests out.
func (s *Server) Warnings() []string {
	list := slices.Concat(s.aboutLink.List(), s.aboutDisk.List())
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.leases.expire(time.Now()); len(s.leases.byAddress) == maxGuests {
		list = append(list, fmt.Sprintf("all %d addresses for guests are held, so a new guest gets none: see 'shard guests', and serve some from another node", maxGuests))
	}
	return list
}
