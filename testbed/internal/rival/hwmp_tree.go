package rival

import (
	"maps"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
)

const (
	announceEvery = 5 * time.Second
	// The standard leaves the choice of a root to its operator. Here any node that
	// hears of none claims the part, and the lowest ID keeps it.
	claimWithin = time.Second
	rootLost    = 4 * announceEvery
	// A vice-root takes over, and a main root replaces its vice, sooner than that.
	partnerLost = 5 * announceEvery / 2
	// registerAfter lets the better copies of an announcement arrive first.
	registerAfter = 50 * time.Millisecond
)

// tree is a node's part in the proactive trees.
type tree struct {
	main, vice announcement
	home       shar.ID // the root that this node has registered with
	at         time.Duration
	registerAt time.Duration
}

// announcement is the best copy of a root's latest.
type announcement struct {
	root   shar.ID
	sn     uint32
	metric float32
	parent int
	at     time.Duration
}

func (t *tree) heard(root shar.ID) *announcement {
	for _, a := range [...]*announcement{&t.main, &t.vice} {
		if a.root == root && a.sn != 0 {
			return a
		}
	}
	return nil
}

func (t *tree) otherRoot(self shar.ID) shar.ID {
	if t.main.root == self {
		return t.vice.root
	}
	return t.main.root
}

// tendTree announces this node if it is a root, or has now become one.
func (h *hwmp) tendTree(now time.Duration) {
	t := &h.tree
	t.at = now + announceEvery
	if t.vice.root == h.ID && now-t.main.at < partnerLost {
		h.originate(everyone, rann, flagVice, 0)
		return
	}
	if t.main.root != h.ID {
		t.main, t.vice, t.home = announcement{root: h.ID}, announcement{}, h.ID
		if h.MultiRoot {
			t.at = now + claimWithin // to name a vice-root from those that register
		}
	} else if h.MultiRoot && (t.vice.root == 0 || now-t.vice.at >= partnerLost) {
		t.vice = announcement{root: h.farthest(now), at: now}
	}
	if h.Root == RootPREQ {
		h.originate(everyone, preq, flagRoot, 0)
	} else {
		h.originate(everyone, rann, 0, t.vice.root)
	}
}

// farthest returns the node with the most hops, and of those the best metric.
func (h *hwmp) farthest(now time.Duration) (far shar.ID) {
	best := &meshPath{}
	for _, id := range slices.Sorted(maps.Keys(h.paths)) {
		if p := h.path(now, id); p != nil && (p.hops > best.hops || (p.hops == best.hops && p.metric < best.metric)) {
			far, best = id, p
		}
	}
	return far
}

func (h *hwmp) onAnnouncement(now time.Duration, from int, e element) {
	t := &h.tree
	a := &t.main
	switch {
	case e.flags&flagVice != 0:
		if a = &t.vice; a.root != e.origin {
			return
		}
	case e.origin == a.root:
	case a.root == 0 || e.origin < a.root || (a.root != h.ID && now-a.at > 2*announceEvery):
		*a = announcement{root: e.origin}
	default:
		return
	}
	if e.sn < a.sn || (e.sn == a.sn && e.metric >= a.metric) {
		return
	}
	*a = announcement{e.origin, e.sn, e.metric, from, now}
	h.relay(everyone, e)
	if e.kind == preq {
		h.learn(now, from, &e, rootLifetime)
	}
	if a == &t.main {
		if t.vice.root != e.target {
			if t.vice = (announcement{root: e.target}); e.target == h.ID {
				t.at = now
			}
		}
		if t.vice.root != h.ID {
			t.at = now + rootLost + h.jitter(claimWithin)
		}
	}
	if t.registerAt == 0 && (a == &t.main || t.home == a.root || t.home == h.ID || a.metric < t.main.metric) {
		t.registerAt = now + registerAfter
	}
}

// register has the better root learn a path to this node. A root registers with the
// other, which is also how each knows that the other is alive.
func (h *hwmp) register(now time.Duration) {
	t := &h.tree
	t.registerAt = 0
	with, fresh := &t.main, func(a *announcement) bool { return a.sn != 0 && now-a.at < rootLifetime }
	if fresh(&t.vice) && (!fresh(with) || t.vice.metric < with.metric) {
		with = &t.vice
	}
	if t.home = with.root; t.main.root == h.ID || t.vice.root == h.ID {
		t.home = h.ID
	}
	switch {
	case !fresh(with):
	case h.Root == RootPREQ:
		h.originate(with.parent, prep, flagRoot, with.root)
	default:
		h.originate(with.parent, preq, flagUnicast, with.root)
	}
}
