package rival

import (
	"bytes"
	"slices"
	"sort"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/testbed/internal/world"
)

// Hierarchical State Routing is no standard, and has no fixed timers or formats.
// These timers are OLSR's, a protocol of the same age and kind, and its messages
// are as small as their content allows.
const (
	stateEvery   = 2 * time.Second
	stateTimeout = 3 * stateEvery
	// A change is sent early, but not more often than this.
	stateGap  = 200 * time.Millisecond
	maxLevels = 12
)

// hsr elects heads among neighbours, and again among the heads, which are joined by
// tunnels through the level below.
type hsr struct {
	base
	levels []*level // 0, and each whose level below this node heads
	hid    shar.HID
	agents agents // as the top of the hierarchy has them
	sendAt time.Duration
	sentAt time.Duration
	locator

	// Scratch space: around a hub, link states run to kilobytes and are sent in thousands.
	incoming       hsrFrame
	outgoing, body []byte
}

type level struct {
	since time.Duration
	head  shar.ID // 0 while there is none
	// tunnels lead to the neighbours at this level, each over at most three links of
	// the level below. Level 0 has none.
	tunnels []tunnel
	ends    map[shar.ID]int // the index of each neighbour's tunnel
	heard   []*linkState    // by ID
}

type tunnel struct {
	via  []shar.ID // ends at the neighbour
	hops int
}

// linkState is what a node tells its neighbours at one level.
type linkState struct {
	from   shar.ID
	above  shar.HID // its head at this level, and theirs
	links  hsrLinks
	agents agents // those below it, to its head; all, from a head to its members

	place int // of a neighbour at level 0
	at    time.Duration
}

type hsrLink struct {
	to, head shar.ID
	// hops is the length of the link, and onward that from its end to head.
	hops, onward int
}

func (s *linkState) head() shar.ID {
	if len(s.above) == 0 {
		return 0
	}
	return s.above[0]
}

func (s *linkState) hopsTo(id shar.ID) (int, bool) {
	i := sort.Search(s.links.len(), func(i int) bool { return s.links.to(i) >= id })
	if i < s.links.len() && s.links.to(i) == id {
		return s.links.at(i).hops, true
	}
	return 0, id == s.from
}

// HSR is Hierarchical State Routing, after Pei, Gerla, Hong and Chiang.
func HSR(s world.Setup) world.Node {
	h := &hsr{base: newBase(s, 14+20+8), levels: []*level{{since: s.Now}}, hid: shar.HID{s.ID}}
	h.sendAt = s.Now + h.jitter(stateGap)
	h.locator = locator{homed: map[shar.ID]address{}, known: map[shar.ID]address{}}
	return h
}

func (l *level) find(id shar.ID) (int, bool) {
	return slices.BinarySearchFunc(l.heard, id, func(s *linkState, id shar.ID) int { return int(int64(s.from) - int64(id)) })
}

func (l *level) state(id shar.ID) *linkState {
	if i, ok := l.find(id); ok {
		return l.heard[i]
	}
	return nil
}

func (l *level) tunnel(to shar.ID) *tunnel {
	if i, ok := l.ends[to]; ok {
		return &l.tunnels[i]
	}
	return nil
}

// neighbors lists the nodes that are heard at a level, and hear us.
func (h *hsr) neighbors(l *level) []*linkState {
	return slices.DeleteFunc(slices.Clone(l.heard), func(s *linkState) bool {
		_, mutual := s.hopsTo(h.ID)
		return !mutual
	})
}

func (h *hsr) Tick(now time.Duration) time.Duration {
	if now >= h.sendAt {
		h.cluster(now)
		for n := range h.levels {
			h.sendState(n)
		}
		h.sentAt, h.sendAt = now, now+stateEvery-stateEvery/8+h.jitter(stateEvery/4)
	}
	return pace.Earlier(h.sendAt, h.tendLocations(now))
}

// cluster decides this node's part at each level, from the bottom up.
func (h *hsr) cluster(now time.Duration) {
	hid, below := shar.HID{h.ID}, agents{}
	for n := 0; ; n++ {
		l := h.levels[n]
		l.heard = slices.DeleteFunc(l.heard, func(s *linkState) bool {
			return now-s.at > stateTimeout || (n > 0 && l.tunnel(s.from) == nil)
		})
		neighbors := h.neighbors(l)
		h.elect(now, l, neighbors)
		if l.head != h.ID || n+1 == maxLevels {
			h.levels = h.levels[:n+1]
			if head := l.state(l.head); head != nil {
				hid = append(hid, head.above...)
			}
			below.offer(hid)
			if h.below, h.agents = below, below; l.state(l.head) != nil {
				h.agents = l.state(l.head).agents
			}
			break
		}
		hid = append(hid, h.ID)
		for _, s := range neighbors {
			if s.head() == h.ID {
				below.merge(&s.agents)
				below.offer(append(slices.Repeat(shar.HID{s.from}, n+1), s.above...))
			}
		}
		if n+1 == len(h.levels) {
			h.levels = append(h.levels, &level{since: now, ends: map[shar.ID]int{}})
		}
		h.dig(h.levels[n+1], neighbors)
	}
	h.hid = hid[:min(len(hid), maxLevels+1)]
}

// elect is lowest-ID clustering with least change: a head stays until it meets a
// lower one, and a member until it loses its head. A node alone is the top.
func (h *hsr) elect(now time.Duration, l *level, neighbors []*linkState) {
	var lowestHead shar.ID
	lowest, kept := true, false
	for _, s := range slices.Backward(neighbors) {
		if s.head() == s.from {
			lowestHead, kept = s.from, kept || s.from == l.head
		}
		lowest = lowest && (s.head() != 0 || s.from > h.ID)
	}
	switch {
	case len(neighbors) == 0:
		l.head = 0
	case kept, l.head == h.ID && (lowestHead == 0 || lowestHead > h.ID):
	case lowestHead != 0:
		l.head = lowestHead
	case lowest && now-l.since >= 3*stateGap:
		l.head = h.ID
	default:
		l.head = 0
		h.hurry(now)
	}
}

// dig finds the shortest tunnel to each adjacent cluster's head, from the link
// states of this head's neighbours.
func (h *hsr) dig(above *level, neighbors []*linkState) {
	above.tunnels = above.tunnels[:0]
	clear(above.ends)
	for _, s := range neighbors {
		first, _ := s.hopsTo(h.ID)
		for i := range s.links.len() {
			link := s.links.at(i)
			if link.to == h.ID || link.head == 0 || link.head == h.ID {
				continue
			}
			hops, t := first+link.hops+link.onward, above.tunnel(link.head)
			if t == nil {
				above.ends[link.head], above.tunnels = len(above.tunnels), append(above.tunnels, tunnel{})
				t = &above.tunnels[len(above.tunnels)-1]
			}
			if t.via == nil || hops < t.hops {
				*t = tunnel{slices.Compact([]shar.ID{s.from, link.to, link.head}), hops}
			}
		}
	}
}

func (h *hsr) hurry(now time.Duration) {
	h.sendAt = min(h.sendAt, max(h.sentAt+stateGap, now+h.jitter(stateGap/4)))
}

func (h *hsr) sendState(n int) {
	l := h.levels[n]
	s := linkState{from: h.ID, above: h.hid[min(n+1, len(h.hid)):]}
	for _, other := range l.heard {
		link := hsrLink{to: other.from, hops: 1}
		if t := l.tunnel(other.from); t != nil {
			link.hops = t.hops
		}
		if onward, ok := other.hopsTo(other.head()); ok {
			link.head, link.onward = other.head(), onward
		}
		s.links = s.links.append(link)
	}
	if n == 0 {
		if l.head == h.ID {
			s.agents = h.agents
		}
		h.control(&h.work.Routing, everyone, h.encode(&hsrFrame{kind: hsrState, body: s.append(nil, 0)}))
		return
	}
	for _, t := range l.tunnels {
		to := t.via[len(t.via)-1]
		switch other := l.state(to); {
		case to == l.head:
			s.agents = h.below
		case other != nil && other.head() == h.ID:
			s.agents = h.agents
		default:
			s.agents = agents{}
		}
		h.body = s.append(h.body[:0], n)
		h.carry(&hsrFrame{kind: hsrState, stack: []waypoint{{n, to}}, body: h.body})
	}
}

func (h *hsr) onState(now time.Duration, from int, body []byte) {
	n, s := decodeState(body)
	if n >= len(h.levels) || (n > 0 && h.levels[n].tunnel(s.from) == nil) {
		return
	}
	s.place, s.at = from, now
	l := h.levels[n]
	i, known := l.find(s.from)
	if !known {
		l.heard = slices.Insert(l.heard, i, &linkState{})
	}
	ours := s.from == l.head || s.head() == h.ID
	old := l.heard[i]
	if !known || old.head() != s.head() || (l.head == h.ID || l.head == 0) && !bytes.Equal(old.links, s.links) ||
		ours && (!old.above.Equal(s.above) || !old.agents.equal(&s.agents)) {
		h.hurry(now)
	}
	l.heard[i] = s
}

func (h *hsr) Sizes() (s world.Sizes) {
	for _, l := range h.levels {
		s.Routes += len(l.heard)
	}
	for _, agent := range h.agents {
		if agent != nil {
			s.Routes++
		}
	}
	s.Records = len(h.homed)
	return s
}
