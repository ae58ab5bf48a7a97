package control

// Underlay is where the daemon was told to look for neighbours.
type Underlay struct {
	Port       int      `json:"port"`
	Device     string   `json:"device"`     // the TUN device, which is never one of them; "" with --userspace
	Interfaces []string `json:"interfaces"` // names and patterns, the radios included
	Radios     []Radio  `json:"radios"`
}

// Radio is a Wi-Fi card that the daemon has put in a cell.
type Radio struct {
	Interface string `json:"interface"`
	Mode      string `json:"mode"` // "ibss" or "mesh"
	Channel   int    `json:"channel"`
}
