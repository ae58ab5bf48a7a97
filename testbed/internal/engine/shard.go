package engine

import (
	"slices"
	"time"
)

// shard is the events of some places. One core runs it at a time.
type shard struct {
	queue  queue
	outbox [2][shards][]event
	first  time.Duration // of the events in the outboxes being filled, or 0

	// batch is the events of the window under way, and order sorts them by
	// place. Current has those of the place that is running, and any that it adds before end.
	batch   []event
	order   []uint64
	current queue
	end     time.Duration // 0 between windows

	_ [64]byte // keeps cores off each other's cache lines
}

// add takes an event that one of the shard's places has made for itself.
func (s *shard) add(ev event) {
	if ev.at < s.end {
		s.current.push(ev)
	} else {
		s.queue.push(ev)
	}
}

// runShard runs one place after another through the whole window. In order of time, a
// large mesh would have left the processor's cache between two events of one place.
func (e *Engine) runShard(i int, end time.Duration) {
	s := &e.shards[i]
	s.first, s.batch, s.order = 0, s.batch[:0], s.order[:0]
	for len(s.queue) > 0 && s.queue[0].at < end {
		s.batch = append(s.batch, s.queue.pop())
	}
	for from := range e.shards {
		box := &e.shards[from].outbox[e.turn^1][i]
		if len(*box) == 0 {
			continue
		}
		for _, ev := range *box {
			if ev.at < end {
				s.batch = append(s.batch, ev)
			} else {
				s.queue.push(ev)
			}
		}
		clear(*box)
		*box = (*box)[:0]
	}
	for k := range s.batch {
		s.order = append(s.order, uint64(s.batch[k].to)<<32|uint64(k))
	}
	slices.Sort(s.order)
	s.end = end
	for rest := s.order; len(rest) > 0; {
		place := rest[0] >> 32
		for ; len(rest) > 0 && rest[0]>>32 == place; rest = rest[1:] {
			s.current.push(s.batch[uint32(rest[0])])
		}
		for len(s.current) > 0 {
			ev := s.current.pop()
			e.ports[place].handle(&ev)
		}
	}
	s.end = 0
	clear(s.batch)
}
