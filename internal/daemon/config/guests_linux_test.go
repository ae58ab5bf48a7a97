package config

import (
	"strings"
	"testing"
)

func TestWrongOptionsForGuests(t *testing.T) {
	isolate(t)
	const hotspot = "--guests wlan1 --hotspot-passphrase-file p --hotspot "
	for line, want := range map[string]string{
		"--guests wlan0":                      "wlan0 carries the mesh",
		"--guests wlan1 --adhoc wlan1":        "wlan1 carries the mesh",
		"--guests eth0 --gateway eth0":        "eth0 is the uplink",
		"--guests eth*":                       "one interface",
		"--guests eth1 --userspace":           "needs a device",
		"--guests eth1 --id 4294967295":       "IPv4 address",
		"--hotspot camp":                      "name it with --guests",
		"--guests wlan1 --hotspot camp":       "needs a passphrase",
		"--guests wlan1 --hotspot-channel 11": "name it with --hotspot",
		hotspot + "camp --hotspot-channel 15": "no Wi-Fi channel 15",
		hotspot + strings.Repeat("é", 17):     "32 bytes",
	} {
		if _, err := load(t, "--open --interface wlan0 "+line, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", line, err, want)
		}
	}
	c, err := load(t, "--open --interface wlan0", "guests = 'wlan1'\nhotspot = 'Camp #1'\nhotspot-passphrase-file = 'wifi'\n")
	if err != nil || c.HotspotPassphraseFile != "etc/wifi" {
		t.Errorf("got %+v, %v", c, err)
	}
}
