package underlay

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/shar-mesh/shar/internal/host/netwatch"
)

// WirelessAlias is the alias that marks a Linux interface as a radio although
// its driver is not one, as with a cable to a radio bridge.
const WirelessAlias = "wifi"

// Events delivers the changes in order, starting with the interfaces that are
// usable at the start. The channel is never closed.
func (c *Conn) Events() <-chan Event { return c.events }

// Interfaces lists the usable interfaces, by index.
func (c *Conn) Interfaces() []Interface {
	var list []Interface
	for _, in := range c.table.Load().usable {
		list = append(list, in.Interface)
	}
	slices.SortFunc(list, func(a, b Interface) int { return cmp.Compare(a.Index, b.Index) })
	return list
}

// table is what senders and receivers know of the host. It is replaced, never changed.
type table struct {
	usable map[int]*usableInterface
	own    map[netip.Addr]bool // every address that can be sent from
	device int                 // the index of our own TUN device, or 0
}

type usableInterface struct {
	Interface
	// hearsIPv4 is set once a node is heard that has no IPv6. Successive tables
	// share it, for as long as the interface stays usable.
	hearsIPv4 *atomic.Bool
}

// hostLink is one of the host's interfaces.
type hostLink struct {
	net.Interface
	enslaved  bool // to a bridge or a bond, which takes its traffic
	addresses []hostAddress
}

type hostAddress struct {
	netip.Addr
	tentative bool // not usable until duplicate address detection ends
}

// CheckPatterns refuses interface patterns that can never match.
func CheckPatterns(patterns []string, device string) error {
	for _, pattern := range patterns {
		if _, err := path.Match(pattern, ""); err != nil || pattern == "" {
			return fmt.Errorf("--interface %q is neither a name nor a pattern: write it like wlan0 or 'wl*'", pattern)
		}
		if pattern == device {
			return fmt.Errorf("--interface %s is the mesh's own device: name the interface that reaches the other nodes, such as wlan0", pattern)
		}
	}
	return nil
}

// selects reports whether a name or pattern selects the link. What is unlikely
// to have neighbours on it has to be named exactly.
func selects(pattern string, link hostLink) bool {
	matched, _ := path.Match(pattern, link.Name)
	return pattern == link.Name || matched && !link.enslaved && link.Flags&(net.FlagLoopback|net.FlagMulticast) == net.FlagMulticast
}

// scan compares the host's interfaces with the table, and publishes a new one.
func (c *Conn) scan() error {
	links, err := hostLinks()
	if err != nil {
		return err
	}
	old, next := c.table.Load(), &table{usable: map[int]*usableInterface{}, own: map[netip.Addr]bool{}}
	var warnings []string
	var lastErr error
	var events []Event
	matched := map[string]bool{}
	for _, link := range links {
		if link.Name == c.config.Device {
			next.device = link.Index
		}
		if netwatch.IsMeshDevice(link.Name, c.config.Device) {
			continue
		}
		for _, a := range link.addresses {
			next.own[a.Addr] = !a.tentative
		}
		named := false
		for _, pattern := range c.config.Interfaces {
			if selects(pattern, link) {
				named, matched[pattern] = true, true
			}
		}
		if !named {
			continue
		}
		if problem := linkProblem(link); problem != "" {
			if slices.Contains(c.config.Interfaces, link.Name) {
				warnings = append(warnings, problem)
			}
			continue
		}
		was := old.usable[link.Index]
		in, err := c.prepare(link, was)
		if err == nil && in != nil && (was == nil || was.Interface != in.Interface) {
			if err = c.join(in.Interface); err == nil {
				events = append(events, Event{Interface: in.Interface, Usable: true})
			}
		}
		if err != nil {
			warnings, lastErr = append(warnings, err.Error()), err
		} else if in != nil {
			next.usable[link.Index] = in
		}
	}
	for _, pattern := range c.config.Interfaces {
		if !matched[pattern] {
			warnings = append(warnings, fmt.Sprintf("no interface matches %q: it will be used when it appears; check the name with 'ip link'", pattern))
		}
	}
	for index, was := range old.usable {
		if next.usable[index] == nil {
			c.leave(index)
			events = slices.Insert(events, 0, Event{Interface: was.Interface})
		}
	}
	c.takeBackUnused(links, next)
	c.table.Store(next)
	c.warnings.Set(c.config.Logger, warnings)
	for _, event := range events {
		select {
		case c.events <- event:
		case <-c.closed:
		}
	}
	return lastErr
}

func linkProblem(link hostLink) string {
	switch {
	case link.Flags&net.FlagUp == 0:
		return fmt.Sprintf("%s is down: run 'ip link set %[1]s up', or 'shard doctor' if it will not come up", link.Name)
	case link.Flags&net.FlagRunning == 0:
		return link.Name + " has no carrier: plug it in, or join a network with it"
	case link.enslaved:
		return link.Name + " is part of a bridge or a bond, which takes its traffic: name that with --interface"
	}
	return ""
}

// join listens for hellos of both families, whichever we send. It leaves first,
// because the kernel can forget a membership that the socket still holds.
func (c *Conn) join(in Interface) error {
	c.leave(in.Index)
	v4, v6 := c.sockets.multicast()
	link := &net.Interface{Index: in.Index, Name: in.Name}
	var err error
	if v4 != nil {
		err = v4.JoinGroup(link, &net.IPAddr{IP: group4.AsSlice()})
	}
	if in.IPv6.IsValid() { // Then IPv4 is only a courtesy.
		err = v6.JoinGroup(link, &net.IPAddr{IP: group6.AsSlice()})
	}
	if err != nil {
		c.leave(in.Index)
		return fmt.Errorf("cannot listen for hellos on %s (%w): %s", in.Name, err, joinRemedy(err, in.IPv6.IsValid()))
	}
	return nil
}

func joinRemedy(err error, ipv6 bool) string {
	switch {
	case errors.Is(err, syscall.ENOBUFS) && !ipv6:
		return "name fewer interfaces, or raise net.ipv4.igmp_max_memberships"
	case errors.Is(err, syscall.ENOBUFS), errors.Is(err, syscall.ENOMEM):
		return "name fewer interfaces, or raise net.core.optmem_max"
	case errors.Is(err, syscall.ENODEV), errors.Is(err, syscall.EADDRNOTAVAIL):
		return "it is tried again, in case the interface was just changing"
	}
	return "this system cannot join multicast groups there, so link the nodes with --peer"
}

func (c *Conn) leave(index int) {
	v4, v6 := c.sockets.multicast()
	if v4 != nil {
		_ = v4.LeaveGroup(&net.Interface{Index: index}, &net.IPAddr{IP: group4.AsSlice()})
	}
	if v6 != nil {
		_ = v6.LeaveGroup(&net.Interface{Index: index}, &net.IPAddr{IP: group6.AsSlice()})
	}
}
