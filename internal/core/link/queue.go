package link

// Class orders the control messages that wait for one neighbour, behind routing.
type Class int

// The classes, most urgent first.
const (
	Lookup Class = iota
	Registration
	classes
)

// maxQueued bounds the bytes of each class. Their senders repeat what is dropped.
const maxQueued = MaxMessage

// queue holds messages until the channel has room, so that a later one can still
// overtake or replace them.
type queue struct {
	waiting [classes][]*queued
	bytes   [classes]int
	byTopic map[uint64]*queued
}

type queued struct {
	topic   uint64
	message []byte
}

// add keeps the message. It takes the place of one that waits under the same topic,
// unless that is 0. It reports false if there is no room.
func (q *queue) add(class Class, topic uint64, message []byte) bool {
	if topic != 0 {
		topic = topic<<2 | 2 | uint64(class)
	}
	entry := q.byTopic[topic]
	if q.bytes[class]+len(message) > maxQueued && (entry == nil || len(message) > len(entry.message)) {
		return false
	}
	if entry == nil {
		entry = &queued{topic: topic}
		q.waiting[class] = append(q.waiting[class], entry)
		if topic != 0 {
			if q.byTopic == nil {
				q.byTopic = map[uint64]*queued{}
			}
			q.byTopic[topic] = entry
		}
	}
	q.bytes[class] += len(message) - len(entry.message)
	entry.message = message
	return true
}

func (q *queue) empty() bool { return len(q.waiting[Lookup])+len(q.waiting[Registration]) == 0 }

// next removes and returns the most urgent message, or nil.
func (q *queue) next() []byte {
	for class, list := range q.waiting {
		if len(list) == 0 {
			continue
		}
		entry := list[0]
		list[0], q.waiting[class] = nil, list[1:]
		q.bytes[class] -= len(entry.message)
		if delete(q.byTopic, entry.topic); q.empty() {
			*q = queue{}
		}
		return entry.message
	}
	return nil
}
