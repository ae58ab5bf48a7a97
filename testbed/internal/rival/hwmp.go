package rival

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/testbed/internal/world"
)

// HWMP's timers and limits are the defaults of Linux.
const (
	meshTTL        = 31
	pathLifetime   = 5 * time.Second
	rootLifetime   = 6 * time.Second
	refreshBefore  = time.Second
	firstDiscovery = 100 * time.Millisecond
	preqRetries    = 4
	preqGap        = 10 * time.Millisecond
	perrGap        = 100 * time.Millisecond
)

// RootMode says how HWMP builds its proactive tree.
type RootMode int

// The modes.
const (
	RootRANN RootMode = iota // the root announces itself, and each node asks it for a path
	RootPREQ                 // the root floods a PREQ, and each node replies
	RootNone                 // on demand only
)

// HWMPConfig chooses among the variants of HWMP.
type HWMPConfig struct {
	Root RootMode
	// MultiRoot makes it Wang and Cai's M-HWMP: a vice-root, and a metric that knows
	// that a radio makes only so many Attempts.
	MultiRoot bool
	Attempts  int
	// TreeOnly sends all data by way of the roots, and finds no direct paths.
	TreeOnly bool
}

type hwmp struct {
	base
	HWMPConfig
	sn        uint32
	paths     map[shar.ID]*meshPath
	links     map[int]meshLink
	seeking   []*discovery
	preqAfter time.Duration
	perrs     pace.Limiter
	tree      tree
}

type meshPath struct {
	next    int
	sn      uint32
	metric  float32
	hops    byte
	expires time.Duration // 0 once it is broken
	// refreshAt is when a source that uses it looks for it again.
	refreshAt time.Duration
}

type discovery struct {
	target  shar.ID
	at      time.Duration
	tries   int
	waiting [][]byte
}

// HWMP returns the Hybrid Wireless Mesh Protocol of 802.11s, or M-HWMP.
func HWMP(cfg HWMPConfig) world.Protocol {
	return func(s world.Setup) world.Node {
		h := &hwmp{
			base: newBase(s, macHeaders), HWMPConfig: cfg, paths: map[shar.ID]*meshPath{}, links: map[int]meshLink{},
			perrs: pace.Limiter{Every: perrGap, Burst: 8},
		}
		// A node that restarts must not be behind what others remember of it. Linux
		// jumps to the number in a PREQ that seeks it; the clock does as well here.
		h.sn = uint32(s.Now / preqGap)
		if cfg.Root != RootNone {
			h.tree.at = s.Now + h.jitter(claimWithin)
		}
		return h
	}
}

func (h *hwmp) path(now time.Duration, to shar.ID) *meshPath {
	if p := h.paths[to]; p != nil && p.expires > now {
		return p
	}
	return nil
}

func (h *hwmp) emit(to int, e element) { h.control(&h.work.Routing, to, e.encode()) }

// originate sends an element of our own, with a new sequence number.
func (h *hwmp) originate(to int, kind, flags byte, target shar.ID) {
	h.sn++
	h.emit(to, element{kind: kind, flags: flags, ttl: meshTTL, origin: h.ID, sn: h.sn, target: target})
}

func (h *hwmp) relay(to int, e element) {
	if e.ttl > 1 {
		e.ttl--
		h.emit(to, e)
	}
}

func (h *hwmp) Tick(now time.Duration) time.Duration {
	if pace.Due(h.tree.at, now) {
		h.tendTree(now)
	}
	if pace.Due(h.tree.registerAt, now) {
		h.register(now)
	}
	next := pace.Earlier(h.tree.at, h.tree.registerAt)
	h.seeking = slices.DeleteFunc(h.seeking, func(d *discovery) bool {
		switch {
		case d.at > now:
		case d.tries > preqRetries:
			for _, packet := range d.waiting {
				h.Undeliverable(packet)
			}
			return true
		case now < h.preqAfter:
			d.at = h.preqAfter
		default:
			h.originate(everyone, preq, 0, d.target)
			d.at, d.tries, h.preqAfter = now+firstDiscovery<<d.tries, d.tries+1, now+preqGap
		}
		next = pace.Earlier(next, d.at)
		return false
	})
	return next
}

// learn takes the path back to an element's origin, if it is fresher or better.
func (h *hwmp) learn(now time.Duration, from int, e *element, lifetime time.Duration) bool {
	if p := h.paths[e.origin]; p != nil && (e.sn < p.sn || (e.sn == p.sn && p.expires > now && e.metric >= p.metric)) {
		return false
	}
	h.paths[e.origin] = &meshPath{from, e.sn, e.metric, e.hops, now + lifetime, now + lifetime - refreshBefore}
	if i := slices.IndexFunc(h.seeking, func(d *discovery) bool { return d.target == e.origin }); i >= 0 {
		waiting := h.seeking[i].waiting
		h.seeking = slices.Delete(h.seeking, i, i+1)
		for _, packet := range waiting {
			h.Send(now, e.origin, packet)
		}
	}
	return true
}

func (h *hwmp) Receive(now time.Duration, from int, frame []byte) {
	if frame[0] == meshData {
		h.forward(now, frame)
		return
	}
	h.work.Routing.Received++
	e := decodeElement(frame)
	if e.origin == h.ID {
		return
	}
	e.hops, e.metric = e.hops+1, h.extend(e.metric, from)
	lifetime := pathLifetime
	if e.flags != 0 {
		lifetime = rootLifetime
	}
	switch {
	case e.kind == rann || (e.kind == preq && e.flags&flagRoot != 0):
		h.onAnnouncement(now, from, e)
	case e.kind == perr:
		if p := h.path(now, e.origin); p != nil && p.next == from && e.sn > p.sn {
			p.expires, p.sn = 0, e.sn
			h.relay(everyone, e)
		}
	case e.kind == prep:
		// A reply goes on even if it is no news here: its target may not have it.
		h.learn(now, from, &e, lifetime)
		if back := h.path(now, e.target); back != nil {
			h.relay(back.next, e)
		}
	case !h.learn(now, from, &e, lifetime):
	case e.target == h.ID:
		h.originate(from, prep, e.flags, e.origin)
	case e.flags&flagUnicast == 0:
		h.relay(everyone, e)
	case h.tree.heard(e.target) != nil:
		h.relay(h.tree.heard(e.target).parent, e)
	}
}

func (h *hwmp) breakLink(now time.Duration, to int) {
	for _, id := range slices.Sorted(maps.Keys(h.paths)) {
		if p := h.path(now, id); p != nil && p.next == to {
			h.lose(now, id, p)
		}
	}
}

func (h *hwmp) lose(now time.Duration, id shar.ID, p *meshPath) {
	if p.expires != 0 {
		p.expires, p.sn = 0, p.sn+1
	}
	if h.perrs.Allow(now) {
		h.emit(everyone, element{kind: perr, ttl: meshTTL, origin: id, sn: p.sn})
	}
}

func (h *hwmp) seek(now time.Duration, target shar.ID) *discovery {
	for _, d := range h.seeking {
		if d.target == target {
			return d
		}
	}
	h.seeking = append(h.seeking, &discovery{target: target, at: now})
	return h.seeking[len(h.seeking)-1]
}

// A data frame has its TTL, its hops, how many roots it has passed, the node that
// it is on its way to, and its destination.
const (
	atTTL, atHops, atRoots = 1, 2, 3
	atLeg, atDestination   = 4, 8
)

// Send uses a direct path if there is one. Until there is, packets go by way of the
// root, or else wait.
func (h *hwmp) Send(now time.Duration, dst shar.ID, packet []byte) {
	leg := dst
	switch p := h.path(now, dst); {
	case h.TreeOnly:
		leg = h.tree.home
	case p == nil && h.tree.home != h.ID && h.path(now, h.tree.home) != nil:
		leg = h.tree.home
		h.seek(now, dst)
	case p == nil:
		if d := h.seek(now, dst); len(d.waiting) < maxWaiting {
			d.waiting = append(d.waiting, bytes.Clone(packet))
		}
		return
	case now >= p.refreshAt:
		h.seek(now, dst)
	}
	frame := appendID(appendID([]byte{meshData, meshTTL, 0, 0}, leg), dst)
	h.forward(now, append(append(frame, make([]byte, meshDataHead-len(frame))...), packet...))
}

func (h *hwmp) forward(now time.Duration, frame []byte) {
	leg, dst := idAt(frame[atLeg:]), idAt(frame[atDestination:])
	if dst == h.ID {
		h.Deliver(frame[meshDataHead:], int(frame[atHops]))
		return
	}
	if leg == h.ID {
		// A root sends it down its tree, or else to the other root, once.
		if leg = dst; h.path(now, dst) == nil && frame[atRoots] == 0 {
			leg = h.tree.otherRoot(h.ID)
		}
		frame[atRoots]++
		frame[atTTL] = meshTTL
		be.PutUint32(frame[atLeg:], uint32(leg))
	}
	switch p := h.paths[leg]; {
	case p == nil || frame[atTTL] == 0:
	case p.expires <= now:
		h.lose(now, leg, p)
	default:
		p.expires = max(p.expires, now+pathLifetime)
		frame[atTTL]--
		frame[atHops]++
		h.Port.Unicast(p.next, frame, true)
	}
}

func (h *hwmp) Sizes() (s world.Sizes) {
	for _, p := range h.paths {
		if p.expires > h.Port.Now() {
			s.Routes++
		}
	}
	return s
}
