package rival

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/pace"
)

// HSR finds an address through a home agent for each logical subnet. Its operator
// would assign those; here the subnet is the ID modulo 16, and its agent the lowest
// ID in it. The agents' addresses go up the hierarchy and down again.
const (
	subnets       = 16
	registerEvery = 10 * time.Second
	queryEvery    = 500 * time.Millisecond
	queryTries    = 5
	hsrTTL        = 1000
)

type agents [subnets]shar.HID

func (a *agents) offer(hid shar.HID) {
	if agent := &a[hid[0]%subnets]; *agent == nil || hid[0] < (*agent)[0] {
		*agent = hid
	}
}

func (a *agents) merge(other *agents) {
	for _, hid := range other {
		if hid != nil {
			a.offer(hid)
		}
	}
}

func (a *agents) equal(other *agents) bool { return slices.EqualFunc(a[:], other[:], shar.HID.Equal) }

type address struct {
	hid shar.HID
	at  time.Duration
}

type locator struct {
	below        agents // the candidates in this node's own clusters
	homed, known map[shar.ID]address
	registered   address
	agent        shar.HID
	queries      []*discovery
}

func (h *hsr) tendLocations(now time.Duration) (next time.Duration) {
	agent := h.agents[h.ID%subnets]
	if agent != nil && (now-h.registered.at >= registerEvery || !h.registered.hid.Equal(h.hid) || !agent.Equal(h.agent)) {
		h.registered, h.agent = address{h.hid, now}, agent
		h.post(now, hsrRegister, agent, nil)
		maps.DeleteFunc(h.homed, func(_ shar.ID, a address) bool { return now-a.at > 3*registerEvery })
	}
	for _, q := range slices.Clone(h.queries) {
		switch {
		case q.at > now:
		case q.tries == queryTries:
			for _, packet := range h.endQuery(q.target) {
				h.Undeliverable(packet)
			}
			continue
		default:
			q.at, q.tries = now+queryEvery, q.tries+1
			h.post(now, hsrQuery, h.agents[q.target%subnets], appendID(nil, q.target))
		}
		next = pace.Earlier(next, q.at)
	}
	return next
}

func (h *hsr) endQuery(target shar.ID) (waiting [][]byte) {
	if i := slices.IndexFunc(h.queries, func(q *discovery) bool { return q.target == target }); i >= 0 {
		waiting = h.queries[i].waiting
		h.queries = slices.Delete(h.queries, i, i+1)
	}
	return waiting
}

func (h *hsr) Send(now time.Duration, dst shar.ID, packet []byte) {
	if a, ok := h.known[dst]; ok {
		h.post(now, hsrData, a.hid, packet)
		return
	}
	i := slices.IndexFunc(h.queries, func(q *discovery) bool { return q.target == dst })
	if i < 0 {
		i, h.queries = len(h.queries), append(h.queries, &discovery{target: dst, at: now})
	}
	if q := h.queries[i]; len(q.waiting) < maxWaiting {
		q.waiting = append(q.waiting, bytes.Clone(packet))
	}
}

func (h *hsr) post(now time.Duration, kind byte, to shar.HID, body []byte) {
	if to != nil {
		h.steer(now, &hsrFrame{kind: kind, to: to, from: h.hid, body: body})
	}
}

func (h *hsr) Receive(now time.Duration, from int, frame []byte) {
	f := &h.incoming
	f.decode(frame)
	if f.kind == hsrState {
		h.work.Routing.Received++
	} else if f.kind != hsrData {
		h.work.Location.Received++
	}
	for len(f.stack) > 0 && f.stack[len(f.stack)-1].id == h.ID {
		f.stack = f.stack[:len(f.stack)-1]
	}
	switch {
	case len(f.stack) > 0 && (f.to == nil || f.to[0] != h.ID):
		h.carry(f)
	case f.kind == hsrState:
		h.onState(now, from, f.body)
	default:
		h.steer(now, f)
	}
}

// steer sends a frame to a neighbour that its address names, at the lowest level
// that has one, and otherwise up to this node's head.
func (h *hsr) steer(now time.Duration, f *hsrFrame) {
	if f.to[0] == h.ID {
		h.arrive(now, f)
		return
	}
	for n, l := range h.levels {
		if n < len(f.to) && l.state(f.to[n]) != nil {
			f.stack = []waypoint{{n, f.to[n]}}
			h.carry(f)
			return
		}
	}
	top := len(h.levels) - 1
	if head := h.levels[top].head; head != 0 && !slices.Contains(f.to, h.ID) {
		f.stack = []waypoint{{top, head}}
		h.carry(f)
	} else if f.kind == hsrData {
		h.post(now, hsrStale, f.from, appendID(nil, f.to[0]))
	}
}

// carry sends a frame toward the top of its stack, opening tunnels down to level 0.
func (h *hsr) carry(f *hsrFrame) {
	for f.hops < hsrTTL {
		next := f.stack[len(f.stack)-1]
		if next.level >= len(h.levels) {
			return
		}
		l := h.levels[next.level]
		if t := l.tunnel(next.id); t != nil {
			f.stack = f.stack[:len(f.stack)-1]
			for _, id := range slices.Backward(t.via) {
				f.stack = append(f.stack, waypoint{next.level - 1, id})
			}
			continue
		}
		if s := l.state(next.id); s != nil && next.level == 0 {
			switch f.hops++; f.kind {
			case hsrData:
				h.Port.Unicast(s.place, h.encode(f), true)
			case hsrState:
				h.control(&h.work.Routing, s.place, h.encode(f))
			default:
				h.control(&h.work.Location, s.place, h.encode(f))
			}
		}
		return
	}
}

// encode returns a frame's bytes, which last until it is called again.
func (h *hsr) encode(f *hsrFrame) []byte {
	h.outgoing = f.append(h.outgoing[:0])
	return h.outgoing
}

func (h *hsr) arrive(now time.Duration, f *hsrFrame) {
	switch f.kind {
	case hsrData:
		h.Deliver(f.body, f.hops)
	case hsrRegister:
		h.homed[f.from[0]] = address{f.from, now}
	case hsrQuery:
		if a, ok := h.homed[idAt(f.body)]; ok {
			h.post(now, hsrAnswer, f.from, appendHID(nil, a.hid))
		}
	case hsrAnswer:
		hid, _ := readHID(f.body)
		h.known[hid[0]] = address{hid, now}
		for _, packet := range h.endQuery(hid[0]) {
			h.Send(now, hid[0], packet)
		}
	case hsrStale:
		delete(h.known, idAt(f.body))
	}
}
