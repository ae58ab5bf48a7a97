package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/host/wifi"
)

type radioFlags struct {
	cards    []string
	channels []int
	mode     string
}

func (c *Config) addRadio(flags *pflag.FlagSet) {
	r := &c.radio
	r.mode = string(wifi.IBSS)
	flags.StringArrayVar(&r.cards, "adhoc", nil, "take the Wi-Fi card with this `name`, and find neighbors on it with no access point (repeatable)")
	flags.BoolVar(&c.Take, "take", false, "have NetworkManager give up the --adhoc cards, and hand them back on exit")
	flags.IntSliceVar(&r.channels, "channel", nil, fmt.Sprintf("the Wi-Fi `channel` for --adhoc, or one for each card (default %d)", wifi.DefaultChannel))
	flags.Var(choice{&r.mode, []string{string(wifi.IBSS), string(wifi.Mesh)}}, "radio-mode", "how --adhoc cards form a cell, the same on every node; mesh is 802.11s")
}

// checkRadios fills Radios in, and counts their cards among the Interfaces.
func (c *Config) checkRadios() error {
	r := c.radio
	switch {
	case len(r.cards) == 0 && (len(r.channels) > 0 || r.mode != string(wifi.IBSS)):
		return errors.New("--channel and --radio-mode apply to a card that shard sets up: name it with --adhoc")
	case len(r.cards) == 0 && c.Take:
		return errors.New("--take applies to a card that shard sets up: name it with --adhoc")
	case len(r.channels) > 1 && len(r.channels) != len(r.cards):
		return fmt.Errorf("--channel has %d values and --adhoc %d: give one channel, or one for each card", len(r.channels), len(r.cards))
	}
	c.Radios = nil
	for i, name := range r.cards {
		channel := wifi.DefaultChannel
		if len(r.channels) > 0 {
			channel = r.channels[i%len(r.channels)]
		}
		switch {
		case name == "" || len(name) > maxDeviceName || strings.ContainsAny(name, "*?[\\/, \t"):
			return fmt.Errorf("--adhoc %q is not the name of one card: write it like wlan0, and repeat the flag for more", name)
		case slices.Contains(r.cards[:i], name):
			return fmt.Errorf("--adhoc names %q twice: keep one", name)
		case wifi.Frequency(channel) == 0:
			return fmt.Errorf("there is no Wi-Fi channel %d: choose one such as 1, 6, 11 or 36", channel)
		}
		c.Radios = append(c.Radios, control.Radio{Interface: name, Mode: r.mode, Channel: channel})
		if !slices.Contains(c.Interfaces, name) {
			c.Interfaces = append(c.Interfaces, name)
		}
	}
	return nil
}
