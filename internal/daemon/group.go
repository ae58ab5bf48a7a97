//go:build !lean

package daemon

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/service/groups"
)

type (
	membership   = atomic.Pointer[groups.Group]
	groupNetwork = groups.Network
)

// runGroup keeps the node in its group, if it has one, until the context ends.
func (s *services) runGroup(ctx context.Context) {
	d := s.daemon
	if d.cfg.Group == "" {
		return
	}
	g, err := groups.Open(s.Incarnation, d.userspace, d.cfg.Plan, d.cfg.Group, d.cfg.Name)
	if err != nil {
		s.aboutGroup.Set(d.log, []string{err.Error()})
		return
	}
	s.group.Store(g)
	g.Run(ctx)
}

func (h handler) Members(context.Context) ([]control.Member, error) {
	switch g := h.services.Load().group.Load(); {
	case g != nil:
		return g.Members(), nil
	case h.cfg.Group == "":
		return nil, errors.New("this node is in no group: start the daemon with --group NAME")
	}
	return nil, errors.New("this node has not joined its group: see 'shard status' for warnings")
}
