package wifi

import (
	"fmt"
	"maps"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// iwd replaces a radio's interface with one of its own, which goes when iwd does.

// bareRadios returns the numbers of those that have no interface, by the name that
// iwd would give one.
func (k *kernel) bareRadios() map[string]uint32 {
	radios, _ := k.call(unix.NL80211_CMD_GET_WIPHY, netlink.Dump, 0, splitDump)
	interfaces, err := k.call(unix.NL80211_CMD_GET_INTERFACE, netlink.Dump, 0, nil)
	bare := map[string]uint32{}
	for _, r := range radios {
		number := r.number(unix.NL80211_ATTR_WIPHY)
		if err == nil && !slices.ContainsFunc(interfaces, func(a attributes) bool {
			return a.has(unix.NL80211_ATTR_IFINDEX) && a.number(unix.NL80211_ATTR_WIPHY) == number
		}) {
			bare[fmt.Sprint("wlan", number)] = number
		}
	}
	return bare
}

// bareCard describes the radio that an interface of this name would be made on: the
// one of its number, or else the first that has none.
func (k *kernel) bareCard(name string) (*Card, error) {
	bare := k.bareRadios()
	if len(bare) == 0 {
		return nil, noCard(name, k.names())
	}
	radio, ok := bare[name]
	if !ok {
		radio = slices.Min(slices.Collect(maps.Values(bare)))
	}
	c := &Card{Name: name, radio: radio, kind: kindStation}
	return c, k.abilities(c)
}

// makeInterface gives a bare radio an interface, which lasts until k is closed.
func (k *kernel) makeInterface(c *Card) error {
	_, err := k.call(unix.NL80211_CMD_NEW_INTERFACE, 0, 0, func(e *netlink.AttributeEncoder) {
		e.Uint32(unix.NL80211_ATTR_WIPHY, c.radio)
		e.String(unix.NL80211_ATTR_IFNAME, c.Name)
		e.Uint32(unix.NL80211_ATTR_IFTYPE, kindStation)
		e.Flag(unix.NL80211_ATTR_SOCKET_OWNER, true)
	})
	return err
}
