package link

import "slices"

// Class orders the control messages that wait for one neighbour, behind routing.
type Class int

// The classes, most urgent first.
const (
	Lookup Class = iota
	Registration
	classes
)

const (
	// maxQueued bounds the bytes of each class. Their senders repeat what is dropped.
	maxQueued = MaxMessage
	// A class gets an index of its topics once indexFrom messages wait.
	indexFrom = 32
)

// queue holds messages until the channel has room, so that a later one can still
// overtake or replace them.
type queue [classes]fifo

// fifo is the messages of one class.
type fifo struct {
	waiting []queued
	bytes   int
	taken   int            // messages that have left since it was empty
	byTopic map[uint64]int // counted from the first of those
}

type queued struct {
	topic   uint64
	message []byte
}

// find returns the place of the message that waits under a topic, or -1.
func (f *fifo) find(topic uint64) int {
	if topic == 0 {
		return -1
	}
	if f.byTopic == nil {
		return slices.IndexFunc(f.waiting, func(q queued) bool { return q.topic == topic })
	}
	if i, ok := f.byTopic[topic]; ok {
		return i - f.taken
	}
	return -1
}

// add keeps the message. It takes the place of one that waits under the same topic,
// unless that is 0. It reports false if there is no room.
func (q *queue) add(class Class, topic uint64, message []byte) bool {
	f := &q[class]
	i := f.find(topic)
	if f.bytes+len(message) > maxQueued && (i < 0 || len(message) > len(f.waiting[i].message)) {
		return false
	}
	if f.bytes += len(message); i >= 0 {
		f.bytes -= len(f.waiting[i].message)
		f.waiting[i].message = message
		return true
	}
	switch f.waiting = append(f.waiting, queued{topic, message}); {
	case f.byTopic != nil:
		f.byTopic[topic] = f.taken + len(f.waiting) - 1
	case len(f.waiting) >= indexFrom:
		f.byTopic = make(map[uint64]int, len(f.waiting))
		for i, entry := range f.waiting {
			f.byTopic[entry.topic] = f.taken + i
		}
	}
	return true
}

func (q *queue) empty() bool { return len(q[Lookup].waiting)+len(q[Registration].waiting) == 0 }

// next removes and returns the most urgent message, or nil.
func (q *queue) next() []byte {
	for class := range q {
		f := &q[class]
		if len(f.waiting) == 0 {
			continue
		}
		entry := f.waiting[0]
		f.waiting[0], f.waiting = queued{}, f.waiting[1:]
		f.bytes, f.taken = f.bytes-len(entry.message), f.taken+1
		if delete(f.byTopic, entry.topic); len(f.waiting) == 0 {
			*f = fifo{}
		}
		return entry.message
	}
	return nil
}
