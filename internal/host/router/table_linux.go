package router

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/userdata"
	"github.com/mdlayher/netlink"
)

const (
	// A table's name is one of these, and the device's.
	sharingPrefix, clientPrefix = "shar-", "shar_client-"
	// changedChain names, in its comments, the settings to put back. It is on no
	// hook. Kept there, the list lasts just as long as they do: past a crash, and
	// not past a reboot.
	changedChain = "changed"
)

// ruleset is what one of our tables should hold, and the settings that go with it.
// Accepting there overrides no other table.
type ruleset struct {
	chains  []*chain
	changed settings
}

type chain struct {
	name     string
	kind     nftables.ChainType
	hook     *nftables.ChainHook
	priority nftables.ChainPriority
	rules    []rule
}

type rule struct {
	match   match
	comment string
}

func (r *ruleset) chain(name string, kind nftables.ChainType, hook *nftables.ChainHook, priority nftables.ChainPriority) *chain {
	c := &chain{name: name, kind: kind, hook: hook, priority: priority}
	r.chains = append(r.chains, c)
	return c
}

func (c *chain) add(parts ...match) { c.rules = append(c.rules, rule{match: slices.Concat(parts...)}) }

// count adds a rule whose packets table.counters gives under a name.
func (c *chain) count(name string, parts ...match) {
	c.rules = append(c.rules, rule{append(slices.Concat(parts...), &expr.Counter{}), name})
}

// table is one of our tables in nftables.
type table struct {
	name      string
	installed *ruleset
	outline   string // as the kernel gave it back then
}

func (t *table) handle() *nftables.Table {
	return &nftables.Table{Family: nftables.TableFamilyINet, Name: t.name}
}

// next starts a ruleset, with the settings that are still ours.
func (t *table) next() *ruleset {
	if t.installed == nil {
		return new(ruleset)
	}
	return &ruleset{changed: t.installed.changed.stillOurs()}
}

// apply installs a ruleset unless the kernel holds it untouched, and only then
// raises its settings.
func (t *table) apply(want *ruleset) error {
	if !reflect.DeepEqual(want, t.installed) || t.describe() != t.outline {
		if err := t.install(want); err != nil {
			return fmt.Errorf("cannot set up nftables (%w): the kernel needs nf_tables with NAT, fib and connection tracking", err)
		}
		t.installed, t.outline = want, t.describe()
		// What a firewall's reload took away meanwhile must not pass for ours.
		if _, rules := t.read(); rules != want.size() {
			t.outline = "incomplete"
		}
	}
	return want.changed.raise()
}

func (r *ruleset) size() (rules int) {
	for _, c := range r.chains {
		rules += len(c.rules)
	}
	return rules + len(r.changed)
}

func (t *table) install(want *ruleset) error {
	// The transaction is one message, and the kernel echoes each rule before any is read.
	const bytesPerRule = 4 << 10
	room := (want.size() + 64) * bytesPerRule
	conn, err := nftables.New(nftables.WithSockOptions(func(c *netlink.Conn) error { return errors.Join(c.SetReadBuffer(room), c.SetWriteBuffer(room)) }))
	if err != nil {
		return err
	}
	t.deleteIn(conn)
	table := conn.AddTable(t.handle())
	add := func(to *nftables.Chain, r rule) {
		var comment []byte
		if r.comment != "" {
			comment = userdata.AppendString(nil, userdata.TypeComment, r.comment)
		}
		conn.AddRule(&nftables.Rule{Table: table, Chain: to, Exprs: r.match, UserData: comment})
	}
	for _, c := range want.chains {
		to := conn.AddChain(&nftables.Chain{Table: table, Name: c.name, Type: c.kind, Hooknum: c.hook, Priority: &c.priority})
		for _, r := range c.rules {
			add(to, r)
		}
	}
	changed := conn.AddChain(&nftables.Chain{Table: table, Name: changedChain})
	for _, s := range want.changed {
		add(changed, rule{match{&expr.Verdict{Kind: expr.VerdictContinue}}, string(s) + "=" + raised})
	}
	return conn.Flush()
}

// deleteIn has a transaction remove the table, whether it exists or not.
func (t *table) deleteIn(conn *nftables.Conn) { conn.DelTable(conn.AddTable(t.handle())) }

func (t *table) delete() error {
	conn := new(nftables.Conn)
	t.deleteIn(conn)
	return conn.Flush()
}

// describe differs once a chain or a rule has been added or removed, a policy has
// been changed, or the table has been put to sleep.
func (t *table) describe() string { outline, _ := t.read(); return outline }

func (t *table) read() (outline string, size int) {
	conn := new(nftables.Conn)
	table, err := conn.ListTableOfFamily(t.name, nftables.TableFamilyINet)
	if err != nil {
		return "", 0
	}
	outline = fmt.Sprint(table.Flags)
	chains, _ := conn.ListChainsOfTableFamily(nftables.TableFamilyINet) // A gap is a difference.
	for _, c := range chains {
		if c.Table.Name != t.name {
			continue
		}
		outline += fmt.Sprint(" ", c.Name, dropsByPolicy(c))
		rules, _ := conn.GetRules(table, c)
		for _, r := range rules {
			outline += fmt.Sprint(" ", r.Handle, len(r.Exprs))
		}
		size += len(rules)
	}
	return outline, size
}

func dropsByPolicy(c *nftables.Chain) bool {
	return c.Policy != nil && *c.Policy == nftables.ChainPolicyDrop
}

// counters reads the packets that some chains have counted since they were installed.
func (t *table) counters(chains ...string) map[string]uint64 {
	packets := map[string]uint64{}
	for _, name := range chains {
		rules, _ := new(nftables.Conn).GetRules(t.handle(), &nftables.Chain{Name: name}) // Its absence causes another pass.
		for _, r := range rules {
			for _, e := range r.Exprs {
				if counter, ok := e.(*expr.Counter); ok {
					packets[commentOf(r)] += counter.Packets
				}
			}
		}
	}
	return packets
}

func commentOf(r *nftables.Rule) string {
	comment, _ := userdata.GetString(r.UserData, userdata.TypeComment)
	return comment
}

// remove puts the settings back, and only then removes the table that limits them.
func (t *table) remove() error {
	if t.installed == nil {
		return nil
	}
	if err := t.installed.changed.lower(); err != nil {
		return err
	}
	t.installed = nil
	return t.delete()
}
