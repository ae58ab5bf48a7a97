package router

import (
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"

	"github.com/google/nftables"
	"github.com/google/nftables/userdata"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Sweep undoes the forwarding of every daemon that was killed, which is one whose
// table has outlived its device.
//
// The kernel could remove such a table itself, as its owner's. But forwarding
// would stay on, and then nothing would limit it.
func Sweep() error {
	c := new(nftables.Conn)
	tables, err := c.ListTablesOfFamily(nftables.TableFamilyINet)
	if err != nil {
		return nil // Without nftables, or the privilege, there is nothing that we could undo.
	}
	var errs []error
	for _, table := range tables {
		device, ours := strings.CutPrefix(table.Name, tablePrefix)
		if !ours || isRunning(device) {
			continue
		}
		chain, err := c.ListChain(table, changedChain)
		if err != nil {
			continue // It only has a name like ours.
		}
		left := filter{Sharing: Sharing{Device: device}}
		rules, err := c.GetRules(table, chain)
		for _, rule := range rules {
			name, _ := userdata.GetString(rule.UserData, userdata.TypeComment)
			left.changed = append(left.changed, setting(name))
		}
		if err == nil {
			err = left.undo()
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("cannot undo the forwarding that a killed daemon left (%w): see 'sudo nft list table inet %s'", err, table.Name))
		}
	}
	return errors.Join(errs...)
}

func isRunning(device string) bool {
	link, err := net.InterfaceByName(device)
	return err == nil && link.Flags&net.FlagRunning != 0
}

// watchTables calls gone whenever a table of nftables may have been deleted, until
// it is closed.
func watchTables(gone func()) (io.Closer, error) {
	conn, err := netlink.Dial(unix.NETLINK_NETFILTER, &netlink.Config{Groups: 1 << (unix.NFNLGRP_NFTABLES - 1)})
	if err != nil {
		return nil, err
	}
	go func() {
		const deleted = unix.NFNL_SUBSYS_NFTABLES<<8 | unix.NFT_MSG_DELTABLE
		for {
			messages, err := conn.Receive()
			lost := errors.Is(err, unix.ENOBUFS)
			if err != nil && !lost {
				return
			}
			if lost || slices.ContainsFunc(messages, func(m netlink.Message) bool { return m.Header.Type == deleted }) {
				gone()
			}
		}
	}()
	return conn, nil
}
