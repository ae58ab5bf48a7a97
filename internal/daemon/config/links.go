package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/host/underlay"
)

var errNoLinks = errors.New("say where the other nodes are: --interface or --adhoc for those in range, --peer to call one, or --accept-peers to wait for calls")

func (c *Config) checkReach() error {
	if len(c.Interfaces)+len(c.Peers) == 0 && !c.AcceptPeers {
		return errNoLinks
	}
	return nil
}

func (c *Config) checkLinks() error {
	for _, name := range c.Interfaces {
		if strings.ContainsAny(name, ", \t") {
			return fmt.Errorf("--interface %q is not one name: repeat the flag, or write a list in the config file", name)
		}
	}
	c.Peers = nil
	for _, text := range c.peers {
		peer, err := underlay.ParsePeer(text, uint16(c.Port))
		if err != nil {
			return err
		}
		c.Peers = append(c.Peers, peer)
	}
	return underlay.CheckPatterns(c.Interfaces, c.Device)
}

// Underlay says where these options have a daemon look for neighbours.
func (c *Config) Underlay() control.Underlay {
	u := control.Underlay{Port: c.Port, Device: c.Device, Interfaces: slices.Clone(c.Interfaces), Radios: slices.Clone(c.Radios)}
	if c.Userspace {
		u.Device = ""
	}
	return u
}
