package engine

import "time"

type eventKind uint8

const (
	timer   eventKind = iota
	arrival           // of frame
	status            // of a unicast frame to peer
	stallEnd
	served // the processor has done the first thing in the inbox
)

type event struct {
	kind     eventKind
	arrived  bool
	attempts uint8
	peer     int32
	at       time.Duration
	from, to int32
	seq      uint64
	frame    []byte
}

func (a *event) before(b *event) bool {
	switch {
	case a.at != b.at:
		return a.at < b.at
	case a.from != b.from:
		return a.from < b.from
	}
	return a.seq < b.seq
}

// queue is a four-way heap. container/heap would box every event.
type queue []event

func (q *queue) push(ev event) {
	*q = append(*q, ev)
	h, i := *q, len(*q)-1
	for i > 0 && ev.before(&h[(i-1)/4]) {
		h[i], i = h[(i-1)/4], (i-1)/4
	}
	h[i] = ev
}

func (q *queue) pop() event {
	h, n := *q, len(*q)-1
	top, last := h[0], h[n]
	h[n] = event{}
	*q = h[:n]
	for i := 0; n > 0; {
		least := 4*i + 1
		for c := least + 1; c < min(4*i+5, n); c++ {
			if h[c].before(&h[least]) {
				least = c
			}
		}
		if least >= n || !h[least].before(&last) {
			h[i] = last
			break
		}
		h[i], i = h[least], least
	}
	return top
}
