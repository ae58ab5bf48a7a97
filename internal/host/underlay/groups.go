package underlay

import (
	"net/netip"

	"github.com/shar-mesh/shar/internal/host/netwatch"
)

// Groups returns the multicast groups that hellos go to.
func Groups() (v6, v4 netip.Addr) { return group6, group4 }

// Named lists the host's interfaces that names and patterns select, as Open would.
func Named(patterns []string, device string) (names []string, err error) {
	links, err := hostLinks()
	for _, link := range links {
		for _, pattern := range patterns {
			if !netwatch.IsMeshDevice(link.Name, device) && selects(pattern, link) {
				names = append(names, link.Name)
				break
			}
		}
	}
	return names, err
}
