package wifi

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/mdlayher/netlink"
	route "github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	// The information elements that name a cell, and the capability bit of IBSS.
	elementSSID, elementMeshID = 0, 114
	capabilityIBSS             = 2
	// heardWithin is how old a beacon may be for its cell to count as nearby.
	heardWithin = 5 * time.Second
	// activeWithin is two of an idle node's gaps between hellos.
	activeWithin = 32 * time.Second
)

func (k *kernel) subscribe(name string) error {
	for _, group := range k.family.Groups {
		if group.Name == name {
			return k.conn.JoinGroup(group.ID)
		}
	}
	return errors.ErrUnsupported
}

// scan asks who is on a channel, or with 0 on each, and returns once the kernel has the answers.
func (k *kernel) scan(c *Card, channel int) error {
	events, err := dial()
	if err != nil {
		return err
	}
	defer events.close()
	if err := events.subscribe(unix.NL80211_MULTICAST_GROUP_SCAN); err != nil {
		return err
	}
	_, err = k.call(unix.NL80211_CMD_TRIGGER_SCAN, netlink.Acknowledge, c.Index, func(e *netlink.AttributeEncoder) {
		// Empty names ask every IBSS and every 802.11s station to answer.
		e.Nested(unix.NL80211_ATTR_SCAN_SSIDS, func(e *netlink.AttributeEncoder) error { e.Bytes(1, nil); return nil })
		e.Bytes(unix.NL80211_ATTR_IE, []byte{elementMeshID, 0})
		e.Nested(unix.NL80211_ATTR_SCAN_FREQUENCIES, func(e *netlink.AttributeEncoder) error {
			for n, rule := range c.channels {
				if !rule.disabled && !rule.radar && (channel == 0 || n == channel) {
					e.Uint32(uint16(n), uint32(Frequency(n)))
				}
			}
			return nil
		})
	})
	if err != nil {
		return err
	}
	_ = events.conn.SetDeadline(time.Now().Add(kernelTimeout))
	for {
		messages, _, err := events.conn.Receive()
		if err != nil {
			return err
		}
		for _, m := range messages {
			over := m.Header.Command == unix.NL80211_CMD_NEW_SCAN_RESULTS || m.Header.Command == unix.NL80211_CMD_SCAN_ABORTED
			if over && int(parse(m.Data).number(unix.NL80211_ATTR_IFINDEX)) == c.Index {
				return nil
			}
		}
	}
}

// cells lists the cells that a card has heard lately, and gives the BSSID of its own.
func (k *kernel) cells(index int) (cells []Cell, joined string, err error) {
	replies, err := k.call(unix.NL80211_CMD_GET_SCAN, netlink.Dump, index, nil)
	for _, r := range replies {
		bss := parse(r[unix.NL80211_ATTR_BSS])
		cell := Cell{Channel: channelAt(bss.number(unix.NL80211_BSS_FREQUENCY))}
		elements := bss[unix.NL80211_BSS_INFORMATION_ELEMENTS]
		if id := element(elements, elementMeshID); id != "" {
			cell.Mode, cell.Name = Mesh, id
		} else if bss.number(unix.NL80211_BSS_CAPABILITY)&capabilityIBSS != 0 {
			cell.Mode, cell.Name = IBSS, element(elements, elementSSID)
			cell.BSSID = net.HardwareAddr(bss[unix.NL80211_BSS_BSSID]).String()
		}
		if bss.number(unix.NL80211_BSS_STATUS) == unix.NL80211_BSS_STATUS_IBSS_JOINED {
			joined = cell.BSSID
		} else if cell.Mode != "" && int64(bss.number(unix.NL80211_BSS_SEEN_MS_AGO)) < heardWithin.Milliseconds() {
			cells = append(cells, cell)
		}
	}
	return cells, joined, err
}

// element finds one information element of a beacon, which anyone may have sent.
func element(b []byte, id byte) string {
	for len(b) >= 2 && len(b) >= 2+int(b[1]) {
		end := 2 + int(b[1])
		if b[0] == id {
			return string(b[2:min(end, 2+maxCellName)])
		}
		b = b[end:]
	}
	return ""
}

// isAlone reports whether a card has heard no station of its cell lately.
func (k *kernel) isAlone(index int) bool {
	replies, _ := k.call(unix.NL80211_CMD_GET_STATION, netlink.Dump, index, nil)
	return !slices.ContainsFunc(replies, func(r attributes) bool {
		return int64(parse(r[unix.NL80211_ATTR_STA_INFO]).number(unix.NL80211_STA_INFO_INACTIVE_TIME)) < activeWithin.Milliseconds()
	})
}

// stations reads the driver's counters for each IP neighbour on a card.
func (k *kernel) stations(index int) (map[netip.Addr]counters, error) {
	replies, err := k.call(unix.NL80211_CMD_GET_STATION, netlink.Dump, index, nil)
	if err != nil {
		return nil, err
	}
	byMAC := map[string]counters{}
	for _, r := range replies {
		info := parse(r[unix.NL80211_ATTR_STA_INFO])
		rate := parse(info[unix.NL80211_STA_INFO_TX_BITRATE])
		signal := info.number(unix.NL80211_STA_INFO_SIGNAL_AVG)
		if signal == 0 {
			signal = info.number(unix.NL80211_STA_INFO_SIGNAL)
		}
		byMAC[string(r[unix.NL80211_ATTR_MAC])] = counters{
			mbps:    float64(max(rate.number(unix.NL80211_RATE_INFO_BITRATE32), rate.number(unix.NL80211_RATE_INFO_BITRATE))) / 10,
			signal:  int(int8(signal)),
			frames:  info.number(unix.NL80211_STA_INFO_TX_PACKETS),
			bytes:   info.number(unix.NL80211_STA_INFO_TX_BYTES),
			retries: info.number(unix.NL80211_STA_INFO_TX_RETRIES),
			failed:  info.number(unix.NL80211_STA_INFO_TX_FAILED),
		}
	}
	neighbors, err := route.NeighList(index, route.FAMILY_ALL)
	byIP := map[netip.Addr]counters{}
	for _, n := range neighbors {
		ip, _ := netip.AddrFromSlice(n.IP)
		if c, ok := byMAC[string(n.HardwareAddr)]; ok {
			byIP[ip.Unmap()] = c
		}
	}
	return byIP, err
}
