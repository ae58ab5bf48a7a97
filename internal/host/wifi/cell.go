// Package wifi takes a Wi-Fi card from whatever state it is in to a cell that the
// mesh can run on, and back again, and prices the links to the stations there.
// It speaks nl80211 and starts no other program. Only Linux has it.
package wifi

import (
	"crypto/sha256"
	"fmt"
	"net"
	"strings"
)

// Mode is how cards form a cell. Cards in different modes cannot hear each other,
// so neither ever stands in for the other.
type Mode string

// The modes.
const (
	IBSS Mode = "ibss" // ad-hoc
	Mesh Mode = "mesh" // 802.11s, with its own forwarding off
)

// DefaultChannel is open in every country, and to a card that knows no country.
const DefaultChannel = 1

// CellPrefix starts the name of every cell of ours.
const CellPrefix = "shar-"

const maxCellName = 32

// Cell is a network without an access point.
type Cell struct {
	Mode    Mode
	Name    string // the SSID, or the 802.11s mesh ID
	Channel int
	// BSSID is fixed, or else cards that start together would each found a cell of
	// their own. 802.11s has none.
	BSSID string
}

// CellFor derives a mesh's cell from its name. Every release must derive the same.
func CellFor(mesh string, mode Mode, channel int) Cell {
	sum := sha256.Sum256([]byte("shar cell\x00" + mesh))
	c := Cell{Mode: mode, Name: CellPrefix + mesh, Channel: channel}
	if len(c.Name) > maxCellName {
		c.Name = fmt.Sprintf("%s-%x", strings.ToValidUTF8(c.Name[:maxCellName-9], ""), sum[6:10])
	}
	if mode == IBSS {
		sum[0] = sum[0]&^1 | 2 // unicast, and locally administered
		c.BSSID = net.HardwareAddr(sum[:6]).String()
	}
	return c
}

func (c Cell) String() string {
	text := fmt.Sprintf("%s cell %+q on channel %d", c.Mode, c.Name, c.Channel)
	if c.BSSID != "" {
		text += " with BSSID " + c.BSSID
	}
	return text
}

// Frequency returns the centre in MHz of a 2.4 or 5 GHz channel, or else 0.
func Frequency(channel int) int {
	switch {
	case channel >= 1 && channel <= 13:
		return 2407 + 5*channel
	case channel == 14:
		return 2484
	case channel >= 36 && channel <= 64 && channel%4 == 0,
		channel >= 100 && channel <= 144 && channel%4 == 0,
		channel >= 149 && channel <= 177 && channel%4 == 1:
		return 5000 + 5*channel
	}
	return 0
}
