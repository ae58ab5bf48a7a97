package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/pflag"

	"github.com/shar-mesh/shar/internal/host/hotspot"
	"github.com/shar-mesh/shar/internal/host/router"
	"github.com/shar-mesh/shar/internal/host/wifi"
	"github.com/shar-mesh/shar/internal/service/offers"
)

const (
	// hotspotChannel does not overlap the mesh's default one.
	hotspotChannel = 6
	// guestNetworks, one of each family, are offered beside those of --advertise.
	guestNetworks = 2
)

// GuestOptions are those for the ordinary devices behind a node.
type GuestOptions struct {
	Guests                string // the interface
	Hotspot               string
	HotspotPassphraseFile string
	HotspotChannel        int
}

func (g *GuestOptions) addGuests(flags *pflag.FlagSet) {
	flags.StringVar(&g.Guests, "guests", "", "give the ordinary devices on this `interface` addresses, DNS and a way into the mesh, with no key of their own")
	flags.StringVar(&g.Hotspot, "hotspot", "", "make the --guests card an access point of this `name`, through NetworkManager or hostapd")
	flags.StringVar(&g.HotspotPassphraseFile, "hotspot-passphrase-file", "", "the `file` with the hotspot's WPA2 passphrase")
	flags.IntVar(&g.HotspotChannel, "hotspot-channel", hotspotChannel, "the hotspot's Wi-Fi `channel`")
	Mark(flags, IsPath, "hotspot-passphrase-file")
}

func (c *Config) checkGuests() error {
	const another = "give --guests an interface of their own, such as a second port or card"
	switch {
	case c.Guests == "" && c.Hotspot != "":
		return errors.New("--hotspot needs a Wi-Fi card: name it with --guests")
	case c.Hotspot == "" && (c.HotspotPassphraseFile != "" || c.HotspotChannel != hotspotChannel):
		return errors.New("--hotspot-passphrase-file and --hotspot-channel apply to an access point that shard makes: name it with --hotspot")
	case c.Guests == "":
		return nil
	case !router.Supported:
		return errors.New("--guests needs Linux: leave it out")
	case c.Userspace:
		return errors.New("--guests needs a device: leave it out, or leave --userspace out")
	case len(c.Guests) > maxDeviceName || strings.ContainsAny(c.Guests, "*?[\\/:, ") || strings.ContainsFunc(c.Guests, unicode.IsControl):
		return fmt.Errorf("--guests %q is not the name of one interface: write it like eth1, and put several in a bridge", c.Guests)
	case c.Guests == c.Device || slices.Contains(c.Interfaces, c.Guests):
		return fmt.Errorf("%s carries the mesh: %s", c.Guests, another)
	case c.Guests == c.Gateway:
		return fmt.Errorf("%s is the uplink: %s", c.Guests, another)
	case c.ID > c.Plan.MaxIPv4ID():
		return fmt.Errorf("--guests needs a node with an IPv4 address: give it an --id up to %d", c.Plan.MaxIPv4ID())
	case len(c.Advertise) > offers.MaxPrefixes-guestNetworks:
		return fmt.Errorf("beside --guests, --advertise takes %d prefixes at most: offer a wider one in place of several", offers.MaxPrefixes-guestNetworks)
	case c.Hotspot == "":
		return nil
	case len(c.Hotspot) > hotspot.MaxName || !utf8.ValidString(c.Hotspot) || strings.ContainsFunc(c.Hotspot, unicode.IsControl):
		return fmt.Errorf("--hotspot %q cannot name a Wi-Fi network: write up to %d bytes of text", c.Hotspot, hotspot.MaxName)
	case c.HotspotPassphraseFile == "":
		return errors.New("--hotspot needs a passphrase, since whoever joins is inside the mesh: put one in a file, and name it with --hotspot-passphrase-file")
	case wifi.Frequency(c.HotspotChannel) == 0:
		return fmt.Errorf("there is no Wi-Fi channel %d: choose one such as 1, 6, 11 or 36", c.HotspotChannel)
	}
	return nil
}
