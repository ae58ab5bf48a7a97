package names

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/ip/addr"
	"github.com/shar-mesh/shar/internal/node"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/internal/text/warnings"
)

// Service claims the name of one incarnation of a node, and looks up those of others.
type Service struct {
	Resolver

	self     *node.Incarnation
	plan     addr.Plan
	log      *slog.Logger
	claim    Claim // belongs to the node's loop
	bell     chan struct{}
	warnings warnings.Current
}

// NewService must be called within node.Options.Services. The name may be empty.
func NewService(self *node.Incarnation, name string, plan addr.Plan, log *slog.Logger) *Service {
	s := &Service{Resolver: Resolver{Mesh: self}, self: self, plan: plan, log: log, bell: make(chan struct{}, 1)}
	s.claim = Claim{Station: self.Station(), Name: name, Wake: func() {
		select {
		case s.bell <- struct{}{}:
		default:
		}
	}}
	self.OnChanged = s.claim.Changed
	return s
}

// Run ticks the claim, on the node's loop, until the context ends.
func (s *Service) Run(ctx context.Context) {
	if s.claim.Name == "" {
		return
	}
	timer := time.NewTimer(0)
	defer timer.Stop()
	tick := func(now time.Duration) {
		s.claim.Tick(now)
		if timer.Stop(); s.claim.Deadline() != 0 {
			timer.Reset(s.claim.Deadline() - now)
		}
		var list []string
		if w := s.claim.Warning(); w != "" {
			list = append(list, w)
		}
		s.warnings.Set(s.log, list)
	}
	for ctx.Err() == nil && s.self.Do(tick) {
		select {
		case <-s.bell:
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	var withdrawn bool
	if s.self.Do(func(now time.Duration) { withdrawn = s.claim.Withdraw(now) }); withdrawn {
		time.Sleep(directory.WithdrawWait)
	}
}

// Warnings says if another node has the name. Call it on the node's loop.
func (s *Service) Warnings() []string {
	s.claim.Recheck()
	return s.warnings.List()
}

// Find reads what a user typed for a node: an ID, a mesh address, or a name with or
// without the zone.
func (s *Service) Find(ctx context.Context, text string) (shar.ID, error) {
	if a, err := netip.ParseAddr(text); err == nil {
		if id, ok := s.plan.ID(a.Unmap()); ok {
			return id, nil
		}
		return 0, fmt.Errorf("%s is not the address of a node: use one in %s or %s", a, s.plan.IPv4Prefix(), s.plan.IPv6Prefix())
	}
	if strings.Trim(text, "+-.0123456789") == "" {
		return shar.ParseID(text)
	}
	name := strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(text), "."), ".shar")
	if id, err := shar.ParseID(name); err == nil {
		return id, nil
	}
	if !directory.IsLabel(name) {
		return 0, fmt.Errorf("no node can be named %q: give a name such as bob.shar, or the node's ID or mesh address", name)
	}
	if id := s.Resolve(ctx, name); id != 0 {
		return id, nil
	}
	return 0, fmt.Errorf("%w %q: check the name, or give the node's ID or mesh address", directory.ErrNotFound, name)
}
