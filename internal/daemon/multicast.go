package daemon

import (
	"context"
	"net/netip"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/host/netwatch"
	"github.com/shar-mesh/shar/internal/host/tap"
	"github.com/shar-mesh/shar/internal/service/multicast"
)

// carrying is the multicast service with its device.
type carrying struct {
	*multicast.Service
	device *tap.Device
}

// runMulticast carries the groups of --multicast until the context ends.
func (s *services) runMulticast(ctx context.Context) {
	d, cfg := s.daemon, s.daemon.cfg
	setup := tap.Config{Name: netwatch.MulticastDevice(d.device.Name()), MTU: cfg.MTU, Groups: cfg.Multicast, Log: d.log}
	for _, a := range cfg.Plan.DeviceAddresses(s.Self()) {
		setup.Addresses = append(setup.Addresses, a.Addr())
	}
	device, err := tap.Open(setup)
	if err != nil {
		s.aboutMulticast.Set(d.log, []string{"multicast is not carried: " + err.Error()})
		return
	}
	service := multicast.Join(ctx, s.Incarnation, cfg.Plan, cfg.Multicast)
	defer service.Leave()
	s.multicast.Store(&carrying{service, device})
	s.SetMulticast(func(from shar.ID, group netip.Addr, packet []byte) bool {
		accepted := service.Accept(from, group)
		if accepted && device.Write(packet) != nil {
			s.Count(tally.DropSendFailed, 1)
		}
		return accepted
	})
	device.Serve(ctx, service.Send)
}

func (s *services) multicastWarnings() []string {
	if c := s.multicast.Load(); c != nil {
		return c.device.Warnings()
	}
	return s.aboutMulticast.List()
}

func (s *services) multicastGroups() (list []control.MulticastGroup) {
	if c := s.multicast.Load(); c != nil {
		for _, group := range s.daemon.cfg.Multicast {
			list = append(list, control.MulticastGroup{Group: group, Others: c.Members(group)})
		}
	}
	return list
}
