package engine

import (
	"fmt"
	"math"
	"strings"
	"time"
)

// Queue is the order in which a radio sends what waits.
type Queue uint8

const (
	// FQ is as mac80211: control first, then data by fq_codel (RFC 8290).
	FQ Queue = iota
	// FIFO is one queue for everything, as in a full-MAC card or a radio bridge.
	FIFO
)

// ParseQueue reads "fq" or "fifo". The empty string is FQ.
func ParseQueue(name string) (Queue, error) {
	switch strings.ToLower(name) {
	case "", "fq":
		return FQ, nil
	case "fifo":
		return FIFO, nil
	}
	return 0, fmt.Errorf("there is no queue %q: use fq or fifo", name)
}

// Class is the traffic class of a frame.
type Class uint8

// Control is DSCP 48 and above, and Data the rest.
const (
	Control Class = iota
	Data
)

const (
	// queueLimit is how many frames a queue holds.
	queueLimit = 256
	// These are mac80211's.
	codelTarget, codelInterval = 20 * time.Millisecond, 100 * time.Millisecond
	quantum                    = 300
	// CoDel leaves alone a flow that has at most mtu bytes waiting.
	mtu = 1514
)

type queued struct {
	to       int
	frame    []byte
	class    Class
	flow     uint32
	since    time.Duration
	attempts int
}

func shift[T any](list *[]T) T {
	var zero T
	first := (*list)[0]
	(*list)[0], *list = zero, (*list)[1:]
	return first
}

// txQueue is a radio's transmit queue.
type txQueue struct {
	first []*queued // control, or under FIFO everything
	// Each flow is on one of the two lists, and is forgotten when it leaves them.
	flows      map[flowKey]*flow
	fresh, old []*flow
	data       int // frames in all flows
}

type flowKey struct {
	to   int
	hash uint32
}

type flow struct {
	key            flowKey
	frames         []*queued
	bytes, deficit int

	// CoDel's state, as in RFC 8289.
	firstAbove, dropNext time.Duration
	count, lastCount     int
	dropping             bool
}

// push returns how many frames were dropped for lack of room.
func (t *txQueue) push(q *queued, order Queue) uint64 {
	if order == FIFO || q.class == Control {
		if len(t.first) == queueLimit {
			return 1
		}
		t.first = append(t.first, q)
		return 0
	}
	key := flowKey{q.to, q.flow}
	f := t.flows[key]
	if f == nil {
		if t.flows == nil {
			t.flows = map[flowKey]*flow{}
		}
		f = &flow{key: key, deficit: quantum}
		t.flows[key], t.fresh = f, append(t.fresh, f)
	}
	f.frames, f.bytes = append(f.frames, q), f.bytes+len(q.frame)
	if t.data++; t.data <= queueLimit {
		return 0
	}
	for _, list := range [...][]*flow{t.fresh, t.old} {
		for _, other := range list {
			if other.bytes > f.bytes {
				f = other
			}
		}
	}
	t.take(f)
	return 1
}

func (t *txQueue) take(f *flow) *queued {
	q := shift(&f.frames)
	f.bytes, t.data = f.bytes-len(q.frame), t.data-1
	return q
}

// pop returns the next frame or nil, and adds what CoDel drops to dropped.
func (t *txQueue) pop(now time.Duration, dropped *uint64) *queued {
	if len(t.first) > 0 {
		return shift(&t.first)
	}
	for len(t.fresh)+len(t.old) > 0 {
		list := &t.fresh
		if len(*list) == 0 {
			list = &t.old
		}
		switch f := (*list)[0]; {
		case f.deficit <= 0:
			f.deficit += quantum
			shift(list)
			t.old = append(t.old, f)
		case len(f.frames) > 0:
			q := t.take(f)
			if !f.drops(now, q) {
				f.deficit -= len(q.frame)
				return q
			}
			*dropped++
		case list == &t.fresh && len(t.old) > 0:
			t.old = append(t.old, shift(list)) // or a sparse flow could starve the old ones
		default:
			delete(t.flows, shift(list).key)
		}
	}
	return nil
}

// drops is CoDel's verdict on the frame that was just taken from the flow.
func (f *flow) drops(now time.Duration, q *queued) bool {
	switch {
	case now-q.since < codelTarget || f.bytes <= mtu:
		f.firstAbove, f.dropping = 0, false
		return false
	case f.firstAbove == 0:
		f.firstAbove = now + codelInterval
		return false
	case now < f.firstAbove || f.dropping && now < f.dropNext:
		return false
	case f.dropping:
		f.count++
	default:
		recent := f.count - f.lastCount
		if f.count = 1; recent > 1 && now-f.dropNext < 16*codelInterval {
			f.count = recent
		}
		f.dropping, f.lastCount, f.dropNext = true, f.count, now
	}
	f.dropNext += time.Duration(float64(codelInterval) / math.Sqrt(float64(f.count)))
	return true
}
