package router

import (
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"
)

// setting is a switch under /proc/sys/net that a router has higher than a host.
//
// We raise it to 2, which the kernel takes for "on" and no other program writes
// for that. So when a container engine starts after us and writes 1, the setting is
// seen to be the engine's: our limits on it end, and it stays on when we exit.
type setting string

const raised = "2"

const ipv6Forwarding setting = "ipv6/conf/all/forwarding"

func ipv4Setting(link, name string) setting { return setting("ipv4/conf/" + link + "/" + name) }
func ipv4Forwarding(link string) setting    { return ipv4Setting(link, "forwarding") }
func acceptRA(link string) setting          { return setting("ipv6/conf/" + link + "/accept_ra") }

// low returns a host's value, or none for a name that we never change.
func (s setting) low() string {
	for pattern, low := range map[string]string{"ipv[46]/conf/*/forwarding": "0", "ipv4/conf/*/src_valid_mark": "0", "ipv6/conf/*/accept_ra": "1"} {
		if ok, _ := path.Match(pattern, string(s)); ok {
			return low
		}
	}
	return ""
}

func (s setting) path() string { return "/proc/sys/net/" + string(s) }

// byHand is the sysctl that leaves us nothing to raise. Our own device does not
// exist beforehand, so IPv4 forwarding can only be turned on for all.
func (s setting) byHand() string {
	if ok, _ := path.Match(string(ipv4Forwarding("*")), string(s)); ok {
		return "net.ipv4.ip_forward=1"
	}
	// In a sysctl's name, the dot in a VLAN's is a slash.
	name := "net." + strings.NewReplacer("/", ".", ".", "/").Replace(string(s))
	if s.low() == "0" {
		return name + "=1"
	}
	return name + "=" + raised
}

// value is empty for what is absent, which needs no change.
func (s setting) value() string {
	now, _ := os.ReadFile(s.path())
	return strings.TrimSpace(string(now))
}

func (s setting) isLow() bool { return s.low() != "" && s.value() == s.low() }

func (s setting) isOn() bool { v := s.value(); return v != "" && v != "0" }

// lower puts a setting back, if it still has the value that we gave it.
func (s setting) lower(from string) error {
	if s.low() == "" || s.value() != from {
		return nil
	}
	if err := os.WriteFile(s.path(), []byte(s.low()), 0); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}

// settings are those that are raised because of us, in the order of raising.
type settings []setting

// stillOurs leaves out those that have gone, or that another program has set.
func (list *settings) stillOurs() settings {
	return slices.DeleteFunc(slices.Clone(*list), func(s setting) bool { return !s.isLow() && s.value() != raised })
}

// claim adds a setting that needs raising, and reports whether it is ours.
func (list *settings) claim(s setting) bool {
	if s.isLow() && !slices.Contains(*list, s) {
		*list = append(*list, s)
	}
	return slices.Contains(*list, s)
}

func (list *settings) raise() error {
	for _, s := range *list {
		if !s.isLow() {
			continue
		}
		if err := os.WriteFile(s.path(), []byte(raised), 0); err != nil {
			return fmt.Errorf("cannot turn forwarding on (%w): set %s beforehand, with 'sysctl -w' or a container's --sysctl", err, s.byHand())
		}
	}
	return nil
}

func (list *settings) lower() error {
	var errs []error
	for _, s := range slices.Backward(*list) {
		errs = append(errs, s.lower(raised))
	}
	return errors.Join(errs...)
}
