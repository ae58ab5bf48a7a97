package radio

import (
	"fmt"
	"net"
	"os"

	"github.com/vishvananda/netlink"

	"github.com/shar-mesh/shar/testbed/internal/netns"
)

// hardwareAddress is what Addressee reads.
func hardwareAddress(node int) net.HardwareAddr {
	n := node + 1
	return net.HardwareAddr{0x02, 0x53, 0, byte(n >> 16), byte(n >> 8), byte(n)}
}

// Create makes the air. IPv6 is off in it, so that ports never speak.
func (a Air) Create() error {
	if err := netns.Create(string(a)); err != nil {
		return err
	}
	return netns.Do(string(a), func() error {
		return netns.Sysctl("net/ipv6/conf/all/disable_ipv6", "1", "net/ipv6/conf/default/disable_ipv6", "1")
	})
}

// Attach gives the namespace at path the node's interface, in place of any that
// the node had. The interface is down until PowerOn.
func (a Air) Attach(node int, path, name string) error {
	ns, err := os.Open(path)
	if err != nil {
		return err
	}
	defer ns.Close()
	return netns.Do(string(a), func() error {
		attrs := netlink.NewLinkAttrs()
		attrs.Name, attrs.Index = portName(node), firstPort+node
		attrs.NumTxQueues, attrs.NumRxQueues = 1, 1
		attrs.MTU = 65535 // the nodes' own MTUs decide
		pair := netlink.NewVeth(attrs)
		pair.PeerName, pair.PeerMTU = name, 1500
		pair.PeerHardwareAddr, pair.PeerNamespace = hardwareAddress(node), netlink.NsFd(ns.Fd())
		_ = netlink.LinkDel(pair) // usually there is none
		if err := netlink.LinkAdd(pair); err != nil {
			return fmt.Errorf("make a veth pair: %w", err)
		}
		return netlink.LinkSetUp(pair)
	})
}

// PowerOn brings up the interfaces of the namespace at path. The link-local
// address is usable at once, and no router is asked for. The namespace forwards
// IP only if told to.
func PowerOn(path string, forward bool, interfaces ...string) error {
	forwarding := "0"
	if forward {
		forwarding = "1"
	}
	return netns.Do(path, func() error {
		err := netns.Sysctl(
			"net/ipv4/ip_forward", forwarding, // a new namespace inherits the machine's
			"net/ipv6/conf/all/forwarding", forwarding,
			"net/ipv6/conf/all/disable_ipv6", "0", // Docker turns it off
			"net/ipv6/conf/all/accept_dad", "0",
		)
		if err != nil {
			return err
		}
		for _, name := range append([]string{"lo"}, interfaces...) {
			if err := netns.Sysctl("net/ipv6/conf/"+name+"/accept_dad", "0", "net/ipv6/conf/"+name+"/router_solicitations", "0"); err != nil {
				return err
			}
			if err := netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}}); err != nil {
				return fmt.Errorf("bring up %s: %w", name, err)
			}
		}
		return nil
	})
}

// SetSingleFrames turns segmentation offload off, or on again, for the
// interface in the namespace at path.
func SetSingleFrames(path string, single bool) error {
	segments := 65535
	if single {
		segments = 1
	}
	return netns.Do(path, func() error {
		return netlink.LinkSetGSOMaxSegs(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: Interface}}, segments)
	})
}

// Sent adds up the bytes, with Ethernet headers, that all nodes have sent. A
// multicast frame counts once.
func (a Air) Sent() (bytes uint64, err error) {
	err = netns.Do(string(a), func() error {
		links, err := netlink.LinkList()
		for _, link := range links {
			if attrs := link.Attrs(); attrs.Index >= firstPort && attrs.Statistics != nil {
				bytes += attrs.Statistics.RxBytes
			}
		}
		return err
	})
	return bytes, err
}
