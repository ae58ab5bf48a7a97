package daemon

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/daemon/config"
	"github.com/shar-mesh/shar/internal/host/hotspot"
	"github.com/shar-mesh/shar/internal/service/guests"
)

// readHotspot returns nil without --hotspot.
func readHotspot(cfg *config.Config) (*hotspot.Config, error) {
	if cfg.Hotspot == "" {
		return nil, nil
	}
	passphrase, err := hotspot.ReadPassphrase(cfg.HotspotPassphraseFile)
	return &hotspot.Config{Interface: cfg.Guests, Name: cfg.Hotspot, Passphrase: passphrase, Channel: cfg.HotspotChannel}, err
}

func (d *Daemon) openGuests() error {
	cfg := d.cfg
	if cfg.Guests == "" {
		return nil
	}
	c := guests.Config{
		Interface: cfg.Guests, Mesh: cfg.Interfaces, Peers: d.peerAddresses, Device: d.deviceName(), Uplink: cfg.Gateway,
		Advertised: cfg.Advertise, Plan: cfg.Plan, MTU: cfg.MTU, StateDir: cfg.StateDir, Log: d.log,
	}
	point, err := readHotspot(cfg)
	if err == nil {
		err = c.Check() // A card that is the uplink must be refused before it leaves its network.
	}
	if err == nil && point != nil {
		d.hotspot, err = hotspot.Start(*point, d.log)
	}
	if err == nil {
		d.guests, err = guests.Open(c)
	}
	return err
}

// peerAddresses has only those that need no lookup, until the node is there.
func (d *Daemon) peerAddresses() (list []netip.Addr) {
	if d.node != nil {
		return d.node.PeerAddresses()
	}
	for _, peer := range d.cfg.Peers {
		if a, err := netip.ParseAddr(peer.Host); err == nil {
			list = append(list, a)
		}
	}
	return list
}

func (d *Daemon) closeGuests() {
	if d.guests != nil {
		d.guests.Close()
	}
	if d.hotspot != nil {
		d.hotspot.Close()
	}
}

func (d *Daemon) guestWarnings() (list []string) {
	if d.hotspot != nil {
		list = d.hotspot.Warnings.List()
	}
	if d.guests != nil {
		list = append(list, d.guests.Warnings()...)
	}
	return list
}

func (h handler) Guests(context.Context) (list []control.Guest, err error) {
	if h.guests == nil {
		return nil, errors.New("this node serves no guests: start the daemon with --guests INTERFACE")
	}
	for _, l := range h.guests.Leases() {
		list = append(list, control.Guest{Address: l.Address, MAC: l.MAC, Name: l.Name, ExpiresS: time.Until(l.Ends).Round(time.Second).Seconds()})
	}
	return list, nil
}
