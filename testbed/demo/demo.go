// Package demo shows a mesh at work: its hierarchy, a ping and a trace by ID,
// and the repair of a cut link.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/ip/addr"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/topology"
)

// With a fanout of 3, nodes 3, 6, 12 and 15 head clusters, and node 9 a cluster
// of clusters. The two ends lie in opposite corners.
const (
	side           = 4
	nodes          = side * side
	fanout         = 3
	source shar.ID = 1
	target shar.ID = nodes

	timeLimit = 2 * time.Minute // for a busy machine: it takes a few seconds
)

type demo struct {
	mesh *mesh
	out  io.Writer
	path []shar.ID // of the last trace, from source to target
}

// Run builds the mesh from the shard at binary, or from the running program if
// that is empty, and tells the story on out. It fails if any step does, and
// always removes the mesh. It needs no privilege.
func Run(ctx context.Context, binary string, out io.Writer) (err error) {
	ctx, cancel := context.WithTimeout(ctx, timeLimit)
	defer cancel()
	g, err := topology.Load(fmt.Sprintf("grid:%dx%[1]d", side), 0)
	if err != nil {
		return err
	}
	d := demo{out: out}
	if d.mesh, err = startMesh(ctx, binary, g); err != nil {
		return err
	}
	defer func() {
		if err = errors.Join(err, d.mesh.close()); err == nil {
			d.say("\nAll cleaned up. For a node of your own, see 'shard run --help'.")
		}
	}()
	for n, step := range []struct {
		title string
		run   func(context.Context) error
	}{
		{fmt.Sprintf("Start %d daemons, in userspace, linked over loopback", len(g.Nodes)), d.converge},
		{"See the hierarchy that they have formed", d.hierarchy},
		{fmt.Sprintf("Ping node %d from node %d", target, source), d.ping},
		{"Trace the way", d.trace},
		{"Cut a link on that way, in silence", d.cut},
	} {
		d.say("\n%d. %s\n", n+1, step.title)
		switch err := step.run(ctx); {
		case errors.Is(ctx.Err(), context.Canceled):
			return errors.New("interrupted")
		case err != nil:
			return fmt.Errorf("step %d failed: %w: if the machine is very busy, try again", n+1, err)
		}
	}
	return nil
}

func (d *demo) say(format string, args ...any) { _, _ = fmt.Fprintf(d.out, format+"\n", args...) }

func (d *demo) converge(ctx context.Context) error {
	for row := range side {
		cells := make([]string, side)
		for column := range cells {
			cells[column] = fmt.Sprintf("%2d", row*side+column+1)
		}
		if row > 0 {
			d.say("    |%s", strings.Repeat("      |", side-1))
		}
		d.say("   %s", strings.Join(cells, " --- "))
	}
	for from := shar.ID(1); from <= nodes; from++ {
		for to := shar.ID(1); to <= nodes; to++ {
			if _, err := d.mesh.reach(ctx, from, to); err != nil {
				return err
			}
		}
	}
	d.say("\n   Each hears only its neighbours. All %d pairs had answered a ping after %.1f s.", nodes*(nodes-1), time.Since(d.mesh.started).Seconds())
	return nil
}

// settle returns every node's address, and the sum of their routes, once two
// looks in a row agree. Pings can get through before the last node has chosen.
func (d *demo) settle(ctx context.Context) (hids []shar.HID, routes int, err error) {
	for err == nil {
		previous := hids
		hids, routes = nil, 0
		for id := shar.ID(1); id <= nodes; id++ {
			status, err := d.mesh.client(id).Status(ctx)
			if err != nil {
				return nil, 0, err
			}
			hids = append(hids, status.HID)
			routes += status.Routes
		}
		if slices.EqualFunc(hids, previous, shar.HID.Equal) {
			break
		}
		err = traffic.Sleep(ctx, time.Second)
	}
	return hids, routes, err
}

func (d *demo) hierarchy(ctx context.Context) error {
	hids, routes, err := d.settle(ctx)
	if err != nil {
		return err
	}
	levels := len(slices.MaxFunc(hids, func(a, b shar.HID) int { return len(a) - len(b) }))
	if levels < 3 || slices.ContainsFunc(hids, func(h shar.HID) bool { return len(h) != levels }) {
		return fmt.Errorf("the nodes do not agree on a hierarchy of several levels: %v", hids)
	}
	d.say("   top cluster")
	d.showClusters(hids, levels-1, "     ")
	d.say("\n   Node %d has the address %s: itself, then its head at each level.", target, hids[target-1])
	d.say("   A node routes to clusters, and holds %.1f routes on average.", float64(routes)/float64(len(hids)))
	return nil
}

// showClusters groups addresses by their entry at index, and each group by the
// entry below.
func (d *demo) showClusters(hids []shar.HID, index int, indent string) {
	var heads []shar.ID
	groups := map[shar.ID][]shar.HID{}
	for _, h := range hids {
		if groups[h[index]] == nil {
			heads = append(heads, h[index])
		}
		groups[h[index]] = append(groups[h[index]], h)
	}
	slices.Sort(heads)
	for _, head := range heads {
		if index > 1 {
			d.say("%slevel %d, head %d", indent, index-1, head)
			d.showClusters(groups[head], index-1, indent+"  ")
			continue
		}
		var members []shar.ID
		for _, h := range groups[head] {
			members = append(members, h[0])
		}
		d.say("%slevel 0, head %2d: nodes %s", indent, head, join(members, " "))
	}
}

func (d *demo) ping(ctx context.Context) error {
	plan := addr.Default()
	for range 3 {
		echo, err := d.mesh.reach(ctx, source, target)
		if err != nil {
			return err
		}
		d.say("   reply from %s in %.2f ms, over %d hops", plan.IPv4(echo.ID), echo.RTTMs, echo.Hops)
	}
	return nil
}

// trace tries for some seconds after a repair. Routes may still be settling, and the
// relays of a detour do not show.
func (d *demo) trace(ctx context.Context) error {
	for range 50 {
		d.path = []shar.ID{source}
		err := d.mesh.client(source).Trace(ctx, target.String(), func(hop control.Hop) error {
			d.path = append(d.path, hop.ID)
			return nil
		})
		if err != nil {
			return err
		}
		if d.path[len(d.path)-1] == target && d.mesh.carries(d.path) && len(slices.Compact(slices.Sorted(slices.Values(d.path)))) == len(d.path) {
			d.say("   %s", join(d.path, " > "))
			return nil
		}
		if err := traffic.Sleep(ctx, 200*time.Millisecond); err != nil {
			return err
		}
	}
	return fmt.Errorf("the trace ended as %s", join(d.path, " > "))
}

func (d *demo) cut(ctx context.Context) error {
	middle := len(d.path) / 2
	a, b := d.path[middle-1], d.path[middle]
	d.say("   Cutting the link between %d and %d, under 50 pings a second.", a, b)
	gap, err := d.mesh.longestPause(ctx, source, target, func() { d.mesh.cut(a, b) })
	if err != nil {
		return err
	}
	d.say("   The answers paused for %d ms. The way is now:\n", gap.Milliseconds())
	return d.trace(ctx)
}

func join(ids []shar.ID, separator string) string {
	parts := make([]string, len(ids))
	for i, id := range ids {
		parts[i] = id.String()
	}
	return strings.Join(parts, separator)
}
