package wifi

import (
	"cmp"
	"errors"
	"net"
	"os"
	"slices"
	"time"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// listenForStations returns a connection for watchStations, on which news gathers
// from now on.
func listenForStations() (*kernel, error) {
	k, err := dial()
	if err != nil {
		return nil, err
	}
	if err := k.subscribe(unix.NL80211_MULTICAST_GROUP_MLME); err != nil {
		k.close()
		return nil, err
	}
	return k, nil
}

// In 802.11s a station takes no frame before it has peered with us, and the kernel
// gives no notice of that. So a new one is looked at until it has.
const peeringCheck, peeringLimit = 50 * time.Millisecond, 5 * time.Second

// watchStations calls met for each new station of a card, until k is closed.
func (k *kernel) watchStations(name string, cell Cell, met func()) {
	waiting := map[string]time.Time{} // since when, by hardware address
	for err := error(nil); err == nil || errors.Is(err, unix.ENOBUFS) || errors.Is(err, os.ErrDeadlineExceeded); {
		var check time.Time
		if len(waiting) > 0 {
			check = time.Now().Add(peeringCheck)
		}
		_ = k.conn.SetReadDeadline(check) // If it is closed, Receive says so.
		var messages []genetlink.Message
		messages, _, err = k.conn.Receive()
		card, gone := net.InterfaceByName(name)
		if gone != nil {
			clear(waiting)
			continue
		}
		for _, m := range messages {
			news := parse(m.Data)
			if m.Header.Command == unix.NL80211_CMD_NEW_STATION && card.Index == int(news.number(unix.NL80211_ATTR_IFINDEX)) {
				waiting[string(news[unix.NL80211_ATTR_MAC])] = time.Now()
			}
		}
		if len(waiting) > 0 && welcome(card, cell, waiting) {
			met()
		}
	}
}

// welcome deals with the stations that are ready, and reports whether there were any.
func welcome(card *net.Interface, cell Cell, waiting map[string]time.Time) bool {
	k, err := dial()
	if err != nil {
		clear(waiting)
		return true
	}
	defer k.close()
	before := len(waiting)
	for station, since := range waiting {
		if cell.Mode == IBSS || time.Since(since) > peeringLimit || k.hasPeered(card.Index, []byte(station)) {
			k.endBlockAck(card, cell, []byte(station))
			delete(waiting, station)
		}
	}
	return len(waiting) < before
}

func (k *kernel) hasPeered(index int, station net.HardwareAddr) bool {
	replies, _ := k.call(unix.NL80211_CMD_GET_STATION, 0, index, func(e *netlink.AttributeEncoder) {
		e.Bytes(unix.NL80211_ATTR_MAC, station)
	})
	return len(replies) > 0 &&
		parse(replies[0][unix.NL80211_ATTR_STA_INFO]).number(unix.NL80211_STA_INFO_PLINK_STATE) == unix.NL80211_PLINK_ESTAB
}

// endBlockAck tells a station that is new to our kernel to drop any block-ack window
// that it holds for our data. We may not be new to it, as after a quick restart. Our
// frames then count from 0 again, and it would drop up to 2,048 of them as old, while
// the link looked healthy: probes go in the voice queue, which has no such window.
//
// A driver may refuse the frame, and the cell works without it, so there is no error.
func (k *kernel) endBlockAck(card *net.Interface, cell Cell, station net.HardwareAddr) {
	bssid := card.HardwareAddr // as 802.11s has it
	if cell.Mode == IBSS {
		_, joined, _ := k.cells(card.Index) // It may have merged with another cell.
		bssid, _ = net.ParseMAC(cmp.Or(joined, cell.BSSID))
	}
	// The frame is a DELBA for TID 0, from the end that sends the data.
	const action, blockAck, delba, fromInitiator, noLongerUsed = 0xd0, 3, 2, 0x08, 37
	frame := slices.Concat([]byte{action, 0, 0, 0}, station, card.HardwareAddr, bssid,
		[]byte{0, 0, blockAck, delba, 0, fromInitiator, noLongerUsed, 0})
	_, _ = k.call(unix.NL80211_CMD_FRAME, netlink.Acknowledge, card.Index, func(e *netlink.AttributeEncoder) {
		e.Uint32(unix.NL80211_ATTR_WIPHY_FREQ, uint32(Frequency(cell.Channel)))
		e.Bytes(unix.NL80211_ATTR_FRAME, frame)
	})
}
