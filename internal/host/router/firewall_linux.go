package router

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/google/nftables"
)

// firewall is a program that filters forwarded packets.
type firewall struct {
	name     string
	commands []string // that have it let the mesh through
}

// firewallObstacle names the firewalls that are likely to have dropped some packets.
func firewallObstacle(family family, device, what string) *Obstacle {
	var names, commands []string
	for _, f := range firewalls(family, device) {
		names, commands = append(names, f.name), append(commands, f.commands...)
	}
	o := &Obstacle{
		Cause:     fmt.Sprintf("a firewall or a reverse-path filter drops %s %s", family.name, what),
		Remedy:    fmt.Sprintf("let %s through; 'sudo nft list ruleset' and 'sudo iptables-legacy-save' show the rules", device),
		Unwatched: true, // The legacy iptables tells nobody of a change.
	}
	if len(names) > 0 {
		o.Cause = fmt.Sprintf("a firewall (%s) drops %s %s", strings.Join(names, ", "), family.name, what)
		o.Remedy = "run 'sudo " + strings.Join(commands, "; sudo ") + "'"
	}
	return o
}

// firewalls lists those that drop by default, or else all that have forwarding rules.
func firewalls(family family, device string) []firewall {
	conn := new(nftables.Conn)
	chains, _ := conn.ListChains() // Then only the legacy iptables is left.
	iptables, nftFamily, word, legacyTables := "iptables", nftables.TableFamilyIPv4, "ip", "ip_tables_names"
	if family == inet6 {
		iptables, nftFamily, word, legacyTables = "ip6tables", nftables.TableFamilyIPv6, "ip6", "ip6_tables_names"
	}
	has := func(prefix string) bool {
		return slices.ContainsFunc(chains, func(c *nftables.Chain) bool { return c.Table.Family == nftFamily && strings.HasPrefix(c.Name, prefix) })
	}
	both := func(name, format string, in, out string) firewall {
		return firewall{name, []string{fmt.Sprintf(format, in+" "+device), fmt.Sprintf(format, out+" "+device)}}
	}
	var strict, others []firewall
	for _, c := range chains {
		if c.Hooknum == nil || *c.Hooknum != *nftables.ChainHookForward || strings.HasPrefix(c.Table.Name, sharingPrefix) ||
			c.Table.Family != nftFamily && c.Table.Family != nftables.TableFamilyINet {
			continue
		}
		var f firewall
		switch isIptables := c.Table.Family == nftFamily && c.Name == "FORWARD"; {
		case c.Table.Name == "firewalld":
			if c.Name == "filter_FORWARD" {
				strict = append(strict, firewall{"firewalld", []string{"firewall-cmd --permanent --zone=trusted --change-interface=" + device, "firewall-cmd --reload"}})
			}
			continue
		case isIptables && has("ufw"):
			f = both("ufw", "ufw route allow %s", "in on", "out on")
		case isIptables && has("DOCKER-USER"):
			f = both("Docker's", iptables+" -I DOCKER-USER %s -j ACCEPT", "-i", "-o")
		case isIptables:
			f = both(iptables, iptables+" -t "+c.Table.Name+" -I FORWARD %s -j ACCEPT", "-i", "-o")
		default:
			where := strings.ReplaceAll(c.Table.Name+" "+c.Name, "%", "%%")
			if c.Table.Family == nftFamily {
				where = word + " " + where
			} else {
				where = "inet " + where
			}
			f = both("the chain "+where, "nft insert rule "+where+" %s accept", "iifname", "oifname")
		}
		if dropsByPolicy(c) {
			strict = append(strict, f)
		} else if rules, _ := conn.GetRules(c.Table, c); len(rules) > 0 {
			others = append(others, f)
		}
	}
	if legacy, _ := os.ReadFile("/proc/self/net/" + legacyTables); strings.Contains(string(legacy), "filter") {
		others = append(others, both(iptables+"-legacy", iptables+"-legacy -I FORWARD %s -j ACCEPT", "-i", "-o"))
	}
	if len(strict) > 0 {
		return strict
	}
	return others
}
