package router

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/google/nftables"
	"github.com/vishvananda/netlink"
)

// Sweep undoes what every daemon that was killed has left: a table that has outlived
// its device, and rules whose port is free.
//
// The kernel could remove such a table itself, as its owner's. But forwarding
// would stay on, and then nothing would limit it.
func Sweep() error { return errors.Join(sweepRules(), sweepTables()) }

func sweepRules() error {
	ports := map[uint16]bool{}
	for _, family := range families {
		rules, _ := netlink.RuleList(family.number) // Without policy routing there are none.
		for _, r := range rules {
			if r.Priority == rulePriority && r.Mark>>16 == idBase>>16 {
				ports[uint16(r.Mark)] = true
			}
		}
	}
	var errs []error
	for port := range ports {
		if conn, err := net.ListenUDP("udp", &net.UDPAddr{Port: int(port)}); err == nil {
			conn.Close()
			errs = append(errs, (&policy{port: port, placed: [2]bool{true, true}}).remove())
		}
	}
	return errors.Join(errs...)
}

func sweepTables() error {
	conn := new(nftables.Conn)
	tables, err := conn.ListTablesOfFamily(nftables.TableFamilyINet)
	if err != nil {
		return nil // Without nftables, or the privilege, there is nothing that we could undo.
	}
	var errs []error
	for _, left := range tables {
		device, ours := strings.CutPrefix(left.Name, sharingPrefix)
		if !ours {
			device, ours = strings.CutPrefix(left.Name, clientPrefix)
		}
		if !ours || isRunning(device) {
			continue
		}
		chain, err := conn.ListChain(left, changedChain)
		if err != nil {
			continue // It only has a name like ours.
		}
		rules, err := conn.GetRules(left, chain)
		for _, rule := range slices.Backward(rules) {
			name, value, _ := strings.Cut(commentOf(rule), "=")
			// The first release wrote no value, and raised each setting by one.
			err = errors.Join(err, setting(name).lower(cmp.Or(value, map[string]string{"0": "1", "1": "2"}[setting(name).low()])))
		}
		if err == nil {
			err = (&table{name: left.Name}).delete()
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("cannot undo the forwarding that a killed daemon left (%w): see 'sudo nft list table inet %s'", err, left.Name))
		}
	}
	return errors.Join(errs...)
}

func isRunning(device string) bool {
	link, err := net.InterfaceByName(device)
	return err == nil && link.Flags&net.FlagRunning != 0
}
