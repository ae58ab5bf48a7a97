package config

import (
	"errors"
	"fmt"
	"slices"

	"github.com/shar-mesh/shar/internal/host/tap"
	"github.com/shar-mesh/shar/internal/service/multicast"
)

func (c *Config) checkMulticast() error {
	c.Multicast = nil
	for _, text := range c.multicast {
		groups, err := multicast.ParseGroup(text)
		if err != nil {
			return fmt.Errorf("--multicast %w", err)
		}
		for _, group := range groups {
			if !slices.Contains(c.Multicast, group) {
				c.Multicast = append(c.Multicast, group)
			}
		}
	}
	switch {
	case len(c.Multicast) > multicast.MaxGroups:
		return fmt.Errorf("--multicast takes %d groups at most, and mdns is two: leave some out", multicast.MaxGroups)
	case len(c.Multicast) > 0 && (c.Userspace || !tap.Supported):
		return errors.New("--multicast needs Linux and a device: leave it out, or leave --userspace out")
	}
	return nil
}
