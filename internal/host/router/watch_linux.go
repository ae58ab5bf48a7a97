package router

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/shar-mesh/shar/internal/host/netwatch"
)

// Watch follows all that this package installs or depends on: interfaces, routes,
// rules, forwarding and nftables. It calls firewallChanged before the pass that a
// change of the last causes.
func Watch(firewallChanged func()) (*netwatch.Watcher, error) {
	w, err := netwatch.Open(true)
	if err != nil {
		return nil, err
	}
	groups := []int{unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE, unix.RTNLGRP_IPV4_NETCONF, unix.RTNLGRP_IPV6_NETCONF}
	if err := w.FollowNetlink(unix.NETLINK_ROUTE, groups, nil); err != nil {
		w.Close()
		return nil, err
	}
	// A kernel without nftables has none to follow, and Apply says so if it needs them.
	_ = w.FollowNetlink(unix.NETLINK_NETFILTER, []int{unix.NFNLGRP_NFTABLES}, func(message []byte) bool {
		switch uint8(binary.NativeEndian.Uint16(message[4:])) {
		case unix.NFT_MSG_NEWGEN, unix.NFT_MSG_NEWSETELEM, unix.NFT_MSG_DELSETELEM:
			return false // Lists of banned hosts change all the time.
		}
		firewallChanged()
		return true
	})
	return w, nil
}
