package router

import (
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"
)

// setting is a switch under /proc/sys/net that a router has one step higher than a
// host. Any other value is somebody's choice, and is left alone.
type setting string

const ipv6Forwarding setting = "ipv6/conf/all/forwarding"

func ipv4Forwarding(link string) setting { return setting("ipv4/conf/" + link + "/forwarding") }
func acceptRA(link string) setting       { return setting("ipv6/conf/" + link + "/accept_ra") }

// values returns the host's value and the router's, or none for any other name.
func (s setting) values() (low, high string) {
	if ok, _ := path.Match("ipv[46]/conf/*/forwarding", string(s)); ok {
		return "0", "1"
	}
	if ok, _ := path.Match("ipv6/conf/*/accept_ra", string(s)); ok {
		return "1", "2"
	}
	return "", ""
}

func (s setting) path() string { return "/proc/sys/net/" + string(s) }

func (s setting) is(value string) bool {
	now, err := os.ReadFile(s.path()) // What is absent needs no change.
	return err == nil && value != "" && strings.TrimSpace(string(now)) == value
}

func (s setting) isLow() bool {
	low, _ := s.values()
	return s.is(low)
}

func (s setting) change(from, to string) error {
	if !s.is(from) {
		return nil
	}
	return os.WriteFile(s.path(), []byte(to), 0)
}

// settings are those that are raised because of us, in the order of raising.
type settings []setting

// claim adds a setting that needs raising, and reports whether it is ours.
func (list *settings) claim(s setting) bool {
	if s.isLow() && !slices.Contains(*list, s) {
		*list = append(*list, s)
	}
	return slices.Contains(*list, s)
}

func (list *settings) raise() error {
	for _, s := range *list {
		low, high := s.values()
		if err := s.change(low, high); err != nil {
			return fmt.Errorf("cannot turn forwarding on (%w): set it to %s before the daemon starts", err, high)
		}
	}
	return nil
}

func (list *settings) lower() error {
	var errs []error
	for _, s := range slices.Backward(*list) {
		low, high := s.values()
		if err := s.change(high, low); !errors.Is(err, os.ErrNotExist) {
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}
