package radio

import (
	"fmt"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"

	"github.com/shar-mesh/shar/testbed/internal/netns"
)

// Tunnel makes a port that is a VXLAN device, and carries the frames for one node
// between two hosts. What the port is handed goes from local to remote, and comes out
// of the port that has the same node there. A port that only receives has no remote.
//
// The socket lies in the caller's namespace but the device in the air, so that both
// end with the air.
func (a Air) Tunnel(port, node int, local netip.AddrPort, remote netip.Addr) error {
	ns, err := os.Open(string(a))
	if err != nil {
		return err
	}
	defer ns.Close()
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.Index, attrs.Namespace, attrs.MTU = portName(port), firstPort+port, netlink.NsFd(ns.Fd()), 9000
	device := &netlink.Vxlan{LinkAttrs: attrs, VxlanId: node + 1, Port: int(local.Port()), SrcAddr: local.Addr().AsSlice(), Group: remote.AsSlice(), UDPCSum: true}
	if err := netlink.LinkAdd(device); err != nil {
		return fmt.Errorf("make a VXLAN device on UDP port %d: %w", local.Port(), err)
	}
	return netns.Do(string(a), func() error { return netlink.LinkSetUp(device) })
}
