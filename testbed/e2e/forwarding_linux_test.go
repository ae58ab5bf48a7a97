package e2e

import "testing"

func TestTheNextStartUndoesAKilledGateway(t *testing.T) {
	t.Parallel()
	m := gateways(t)
	m.sh(1, "nft add table inet shar-of-the-user")
	before := m.sh(1, hostsState)
	for _, next := range [][]string{nil, {"--gateway", "up1"}} {
		m.start(1, "--gateway", "up1")
		m.says(1, hostsState, "masquerade", "up1/forwarding:2", "ipv6/conf/all/forwarding:2", "up1/accept_ra:2")
		m.sh(1, "shard sweep; "+hostsState, "masquerade", "up1/forwarding:2") // It is alive.
		m.must(m.Kill(1))
		m.sh(1, "nft list ruleset", `iifname "up1" drop`)

		m.start(1, next...)
		if next != nil {
			m.says(1, hostsState, `meta nfproto ipv4 iifname "up1" drop`, "up1/forwarding:2")
		}
		m.must(m.Stop(1))
		if after := m.sh(1, hostsState); after != before {
			t.Errorf("after a run with %q, the host was\n%s\nand is\n%s", next, before, after)
		}
	}
}

func TestAGatewayOutlivesAFirewallReload(t *testing.T) {
	t.Parallel()
	m := gateways(t)
	m.start(1, "--gateway", "up1")
	m.start(2, "--use-gateway")
	m.uses(2, 1)
	m.says(1, "test -z \"$(ip -6 address show tentative)\" && echo settled", "settled") // No other news is on its way.
	m.sh(1, "nft list ruleset >saved; nft --check -f saved; nft flush ruleset")
	m.says(1, "nft list ruleset", "masquerade")
	m.reach(2, far4, patience)
}
