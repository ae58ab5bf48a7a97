// Package groups says who is here. It runs hashicorp/memberlist between the mesh
// addresses of a group's members, and finds those members through LS.
package groups

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"
	"golang.org/x/sync/errgroup"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/ip/addr"
	"github.com/shar-mesh/shar/internal/service/directory"
)

// Port is the UDP and TCP port of the gossip, on mesh addresses only.
const Port = 5346

const (
	version     = 1 // of the record in LS, and of a member's metadata
	maxMembers  = 1024
	maxContacts = 3  // joined at one time
	maxPings    = 8  // under way while looking for those
	maxAlarms   = 32 // waiting to be read
	forgetAfter = 10 * time.Minute
	leaveWithin = 1500 * time.Millisecond
)

// Group is this node's membership.
type Group struct {
	mesh    directory.Mesh
	plan    addr.Plan
	group   string
	name    string
	list    *memberlist.Memberlist
	watch   *watch
	alarms  chan []byte
	leaving atomic.Bool
	mu      sync.Mutex
	members map[shar.ID]member
}

type member struct {
	name, state string
	since       time.Time
}

// Open starts a group of one, which Run joins to the others. A nil network is the kernel's.
func Open(m directory.Mesh, network Network, plan addr.Plan, group, name string) (*Group, error) {
	g := &Group{mesh: m, plan: plan, group: group, name: name, members: map[shar.ID]member{}, alarms: make(chan []byte, maxAlarms)}
	g.watch = newWatch(m.Self(), g)
	t, err := listen(cmp.Or[Network](network, kernel{}), plan, m.Self())
	if err != nil {
		return nil, err
	}
	c := memberlist.DefaultLANConfig()
	c.Name, c.Label, c.Transport, c.LogOutput = m.Self().String(), group, t, io.Discard
	c.Delegate, c.Events, c.Alive = (*delegate)(g), (*delegate)(g), (*delegate)(g)
	// The watch notices deaths. These probes only clear the dead from the list, so they
	// are rare and patient. TCP would take the same path, so it is no second opinion.
	c.ProbeInterval, c.ProbeTimeout, c.DisableTcpPings = time.Minute, maxGap, true
	c.SuspicionMult, c.SuspicionMaxTimeoutMult, c.AwarenessMaxMultiplier = 1, 1, 2
	// Gossip is sent only when there is news, so it can be generous.
	c.GossipInterval, c.GossipNodes, c.RetransmitMult = 400*time.Millisecond, 4, 6
	c.PushPullInterval, c.TCPTimeout, c.UDPBufferSize = 10*time.Minute, maxGap, 1200
	c.EnableCompression = false // It takes 64 KiB for each datagram.
	if g.list, err = memberlist.Create(c); err != nil {
		return nil, errors.Join(err, t.Shutdown())
	}
	return g, nil
}

// Run looks for members that gossip has not brought, until the context ends, and
// then leaves. That is both the first contact and the repair of a split.
func (g *Group) Run(ctx context.Context) {
	key := directory.Key("group", g.group)
	changed := g.mesh.Announce(key, []byte{version})
	go g.watch.run(ctx)
	go g.hearAlarms(ctx)
	timer, due := time.NewTimer(0), time.Now()
	for ctx.Err() == nil {
		// The larger the group, the more members there are to do the looking.
		others := g.list.NumMembers() - 1
		select {
		case <-changed:
			if wait := rand.N(1 + time.Duration(others)*time.Second); wait < time.Until(due) {
				due = time.Now().Add(wait)
				timer.Reset(wait)
			}
		case <-timer.C:
			g.meet(ctx, g.mesh.Query(ctx, key))
			wait := 10*time.Second + rand.N(time.Duration(max(2*g.list.NumMembers()-1, 1))*10*time.Second)
			due = time.Now().Add(wait)
			timer.Reset(wait)
		case <-ctx.Done():
		}
	}
	var leaving sync.WaitGroup
	leaving.Go(func() { directory.Withdraw(g.mesh, key) })
	// memberlist does not tell its user a leave from a death, so the metadata does.
	// If these time out, the others see a death.
	g.leaving.Store(true)
	_ = g.list.UpdateNode(leaveWithin)
	_ = g.list.Leave(leaveWithin)
	leaving.Wait()
	_ = g.list.Shutdown()
}

// meet joins a few of the owners that answer a ping and are not known to be alive.
func (g *Group) meet(ctx context.Context, records []directory.Record) {
	var meeting errgroup.Group
	meeting.SetLimit(maxPings)
	var met atomic.Int32
	for _, i := range rand.Perm(len(records)) {
		r := records[i]
		id := r.Owner.ID
		g.mu.Lock()
		known := g.members[id].state == control.MemberAlive
		g.mu.Unlock()
		if known || !slices.Equal(r.Data, []byte{version}) {
			continue
		}
		meeting.Go(func() error {
			if met.Load() < maxContacts && g.mesh.Call(ctx, id).From != nil && met.Add(1) <= maxContacts {
				g.resync(id)
			}
			return nil
		})
	}
	_ = meeting.Wait() // None fails.
}

func (g *Group) hearAlarms(ctx context.Context) {
	for {
		select {
		case alarm := <-g.alarms:
			g.watch.hearAlarm(ctx, alarm)
		case <-ctx.Done():
			return
		}
	}
}

func (g *Group) present() (ids []shar.ID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for id, m := range g.members {
		if m.state == control.MemberAlive && id != g.mesh.Self() {
			ids = append(ids, id)
		}
	}
	return ids
}

func (g *Group) ping(id shar.ID) bool {
	_, err := g.list.Ping(id.String(), net.UDPAddrFromAddrPort(g.port(id)))
	return err == nil
}

// If send or resync fails, a later round makes up for it.

func (g *Group) send(to shar.ID, message []byte) {
	_ = g.list.SendToAddress(memberlist.Address{Addr: g.port(to).String(), Name: to.String()}, message)
}

func (g *Group) resync(id shar.ID) { _, _ = g.list.Join([]string{g.port(id).String()}) }

func (g *Group) port(id shar.ID) netip.AddrPort { return netip.AddrPortFrom(address(g.plan, id), Port) }

// address is where a member gossips: IPv4 if it can, which every host has.
func address(plan addr.Plan, id shar.ID) netip.Addr { return cmp.Or(plan.IPv4(id), plan.IPv6(id)) }

// Members lists the members by ID, with those that have gone lately.
func (g *Group) Members() (list []control.Member) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.forget()
	for _, id := range slices.Sorted(maps.Keys(g.members)) {
		m := g.members[id]
		if m.state == control.MemberAlive && g.watch.isSilent(id) {
			m.state = control.MemberDead
		}
		list = append(list, control.Member{Name: m.name, ID: id, Address: address(g.plan, id), State: m.state})
	}
	return list
}

func (g *Group) forget() {
	maps.DeleteFunc(g.members, func(_ shar.ID, m member) bool {
		return m.state != control.MemberAlive && time.Since(m.since) > forgetAfter
	})
}

// delegate is the Group as memberlist sees it. A member's metadata is the version,
// a byte that is 1 once it is leaving, and its name.
type delegate Group

func (d *delegate) NodeMeta(int) []byte {
	meta := append([]byte{version, 0}, d.name...)
	if d.leaving.Load() {
		meta[1] = 1
	}
	return meta
}

// NotifyAlive admits only members at their own mesh address, so gossip cannot
// point our probes anywhere else.
func (d *delegate) NotifyAlive(n *memberlist.Node) error {
	id, err := shar.ParseID(n.Name)
	at, _ := netip.AddrFromSlice(n.Addr)
	if err != nil || id.String() != n.Name || at.Unmap() != address(d.plan, id) || n.Port != Port {
		return errors.New("not a node of the mesh")
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	(*Group)(d).forget()
	if _, known := d.members[id]; !known && len(d.members) >= maxMembers {
		return errors.New("the group is full")
	}
	return nil
}

func (d *delegate) NotifyJoin(n *memberlist.Node)   { d.note(n, control.MemberAlive) }
func (d *delegate) NotifyUpdate(n *memberlist.Node) { d.note(n, control.MemberAlive) }
func (d *delegate) NotifyLeave(n *memberlist.Node)  { d.note(n, control.MemberDead) }

func (d *delegate) note(n *memberlist.Node, state string) {
	id, _ := shar.ParseID(n.Name) // NotifyAlive has checked it.
	m := member{state: state, since: time.Now()}
	if len(n.Meta) >= 2 && n.Meta[0] == version {
		if n.Meta[1] == 1 {
			m.state = control.MemberLeft
		}
		if name := string(n.Meta[2:]); directory.IsLabel(name) {
			m.name = name
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.members[id] = m
	d.watch.forget(id)
}

func (d *delegate) NotifyMsg(alarm []byte) {
	select {
	case d.alarms <- slices.Clone(alarm):
	default: // Each is sent twice.
	}
}

// A group carries no gossip or state of its own.

func (*delegate) GetBroadcasts(_, _ int) [][]byte { return nil }
func (*delegate) LocalState(bool) []byte          { return nil }
func (*delegate) MergeRemoteState([]byte, bool)   {}
