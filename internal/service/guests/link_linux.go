package guests

import (
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	filterByTable = netlink.RT_FILTER_TABLE // With no table named, that lists them all.
	withoutTrial  = unix.IFA_F_NODAD
)
