package wifi

import (
	"errors"
	"net"
	"os"
	"time"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/netlink"
	"github.com/mdlayher/netlink/nlenc"
	route "github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	// beaconInterval is in units of 1024 µs. A station is met at its first beacon.
	beaconInterval = 100
	kernelTimeout  = 10 * time.Second
)

// kernel is a connection to nl80211.
type kernel struct {
	conn   *genetlink.Conn
	family genetlink.Family
}

func dial() (*kernel, error) {
	conn, err := genetlink.Dial(nil)
	if err != nil {
		return nil, noCard("", nil)
	}
	family, err := conn.GetFamily(unix.NL80211_GENL_NAME)
	if err != nil {
		conn.Close()
		if errors.Is(err, os.ErrNotExist) {
			err = noCard("", nil)
		}
		return nil, err
	}
	return &kernel{conn, family}, nil
}

func (k *kernel) close() { k.conn.Close() }

// attributes is one level of a message. What is missing or short reads as zero.
type attributes map[uint16][]byte

func parse(b []byte) attributes {
	list, _ := netlink.UnmarshalAttributes(b)
	a := make(attributes, len(list))
	for _, item := range list {
		a[item.Type&^(netlink.Nested|netlink.NetByteOrder)] = item.Data
	}
	return a
}

func (a attributes) has(key uint16) bool { _, ok := a[key]; return ok }

func (a attributes) number(key uint16) uint32 {
	switch b := a[key]; len(b) {
	case 1:
		return uint32(b[0])
	case 2:
		return uint32(nlenc.Uint16(b))
	case 4:
		return nlenc.Uint32(b)
	}
	return 0
}

// call sends a command about an interface, or with the index 0 about all.
func (k *kernel) call(command uint8, flags netlink.HeaderFlags, index int, fill func(*netlink.AttributeEncoder)) ([]attributes, error) {
	e := netlink.NewAttributeEncoder()
	if index != 0 {
		e.Uint32(unix.NL80211_ATTR_IFINDEX, uint32(index))
	}
	if fill != nil {
		fill(e)
	}
	data, err := e.Encode()
	if err != nil {
		return nil, err
	}
	_ = k.conn.SetDeadline(time.Now().Add(kernelTimeout))
	defer k.conn.SetDeadline(time.Time{}) //nolint:errcheck // It only spares an idle daemon a timer.
	request := genetlink.Message{Header: genetlink.Header{Command: command, Version: k.family.Version}, Data: data}
	messages, err := k.conn.Execute(request, k.family.ID, netlink.Request|flags)
	var replies []attributes
	for _, m := range messages {
		replies = append(replies, parse(m.Data))
	}
	return replies, err
}

func (k *kernel) names() (names []string) {
	replies, _ := k.call(unix.NL80211_CMD_GET_INTERFACE, netlink.Dump, 0, nil)
	for _, r := range replies {
		if r.has(unix.NL80211_ATTR_IFNAME) {
			names = append(names, nlenc.String(r[unix.NL80211_ATTR_IFNAME]))
		}
	}
	return names
}

func (k *kernel) card(name string) (*Card, error) {
	link, err := net.InterfaceByName(name)
	if err != nil {
		return nil, noCard(name, k.names())
	}
	replies, err := k.call(unix.NL80211_CMD_GET_INTERFACE, 0, link.Index, nil)
	if err != nil || len(replies) == 0 {
		return nil, noCard(name, k.names())
	}
	r := replies[0]
	c := &Card{Name: name, Index: link.Index, Up: link.Flags&net.FlagUp != 0, radio: r.number(unix.NL80211_ATTR_WIPHY), kind: r.number(unix.NL80211_ATTR_IFTYPE)}
	channel := channelAt(r.number(unix.NL80211_ATTR_WIPHY_FREQ))
	c.Busy = c.Up && (len(r[unix.NL80211_ATTR_SSID]) > 0 || (c.kind == kindMesh && channel != 0))
	switch {
	case c.Busy && c.kind == kindIBSS:
		c.Cell = Cell{Mode: IBSS, Name: string(r[unix.NL80211_ATTR_SSID]), Channel: channel}
		_, c.Cell.BSSID, _ = k.cells(c.Index)
	case c.Busy && c.kind == kindMesh:
		c.Cell = Cell{Mode: Mesh, Channel: channel}
		if replies, _ := k.call(unix.NL80211_CMD_GET_MESH_CONFIG, 0, c.Index, nil); len(replies) > 0 {
			c.Forwards = parse(replies[0][unix.NL80211_ATTR_MESH_CONFIG]).number(unix.NL80211_MESHCONF_FORWARDING) != 0
		}
	}
	return c, k.abilities(c)
}

// abilities reads a card's modes and channels, which come spread over many replies.
func (k *kernel) abilities(c *Card) error {
	replies, err := k.call(unix.NL80211_CMD_GET_WIPHY, netlink.Dump, 0, func(e *netlink.AttributeEncoder) {
		e.Uint32(unix.NL80211_ATTR_WIPHY, c.radio)
		splitDump(e)
	})
	c.channels = map[int]channelRule{}
	ht := map[uint16]bool{}
	for _, r := range replies {
		c.ownRules = c.ownRules || r.has(unix.NL80211_ATTR_WIPHY_SELF_MANAGED_REG)
		for _, mode := range []Mode{IBSS, Mesh} {
			if parse(r[unix.NL80211_ATTR_SUPPORTED_IFTYPES]).has(uint16(mode.kind())) {
				c.Modes = append(c.Modes, mode)
			}
		}
		for id, data := range parse(r[unix.NL80211_ATTR_WIPHY_BANDS]) {
			band := parse(data)
			ht[id] = ht[id] || band.has(unix.NL80211_BAND_ATTR_HT_CAPA)
			for _, data := range parse(band[unix.NL80211_BAND_ATTR_FREQS]) {
				f := parse(data)
				if n := channelAt(f.number(unix.NL80211_FREQUENCY_ATTR_FREQ)); n != 0 && id <= unix.NL80211_BAND_5GHZ {
					c.channels[n] = channelRule{
						disabled: f.has(unix.NL80211_FREQUENCY_ATTR_DISABLED), listenOnly: f.has(unix.NL80211_FREQUENCY_ATTR_NO_IR),
						radar: f.has(unix.NL80211_FREQUENCY_ATTR_RADAR), ht: ht[id] && n != 14,
					}
				}
			}
		}
	}
	return err
}

func splitDump(e *netlink.AttributeEncoder) { e.Flag(unix.NL80211_ATTR_SPLIT_WIPHY_DUMP, true) }

// channelAt undoes Frequency.
func channelAt(mhz uint32) int {
	for _, n := range []int{(int(mhz) - 2407) / 5, 14, (int(mhz) - 5000) / 5} {
		if mhz != 0 && Frequency(n) == int(mhz) {
			return n
		}
	}
	return 0
}

// reset sets a card down, which leaves any network and lets its type change.
func (k *kernel) reset(index int, kind uint32, up bool) error {
	link := &route.Device{LinkAttrs: route.LinkAttrs{Index: index}}
	if err := route.LinkSetDown(link); err != nil {
		return err
	}
	_, err := k.call(unix.NL80211_CMD_SET_INTERFACE, netlink.Acknowledge, index, func(e *netlink.AttributeEncoder) {
		e.Uint32(unix.NL80211_ATTR_IFTYPE, kind)
	})
	if err != nil || !up {
		return err
	}
	return route.LinkSetUp(link)
}

func (k *kernel) leave(index int) error {
	_, err := k.call(unix.NL80211_CMD_LEAVE_IBSS, netlink.Acknowledge, index, nil)
	return err
}

func (k *kernel) join(c *Card, cell Cell) error {
	command := uint8(unix.NL80211_CMD_JOIN_IBSS)
	if cell.Mode == Mesh {
		command = unix.NL80211_CMD_JOIN_MESH
	}
	try := func(width uint32) error {
		_, err := k.call(command, netlink.Acknowledge, c.Index, func(e *netlink.AttributeEncoder) {
			e.Uint32(unix.NL80211_ATTR_WIPHY_FREQ, uint32(Frequency(cell.Channel)))
			e.Uint32(unix.NL80211_ATTR_WIPHY_CHANNEL_TYPE, width)
			e.Uint32(unix.NL80211_ATTR_BEACON_INTERVAL, beaconInterval)
			if cell.Mode == IBSS {
				bssid, _ := net.ParseMAC(cell.BSSID)
				e.Bytes(unix.NL80211_ATTR_SSID, []byte(cell.Name))
				e.Bytes(unix.NL80211_ATTR_MAC, bssid)
				e.Flag(unix.NL80211_ATTR_FREQ_FIXED, true)
				return
			}
			e.Bytes(unix.NL80211_ATTR_MESH_ID, []byte(cell.Name))
			e.Nested(unix.NL80211_ATTR_MESH_CONFIG, func(e *netlink.AttributeEncoder) error {
				e.Uint8(unix.NL80211_MESHCONF_FORWARDING, 0)
				e.Uint8(unix.NL80211_MESHCONF_NOLEARN, 1)           // Send to a neighbour without a path request first.
				e.Uint16(unix.NL80211_MESHCONF_MAX_PEER_LINKS, 255) // The default would split a full room.
				e.Uint32(unix.NL80211_MESHCONF_PLINK_TIMEOUT, 30)   // seconds, so that a station that comes back is news
				return nil
			})
		})
		return err
	}
	// Some cards have 802.11n rates, but not in these modes.
	if c.channels[cell.Channel].ht && try(unix.NL80211_CHAN_HT20) == nil {
		return nil
	}
	return try(unix.NL80211_CHAN_NO_HT)
}
