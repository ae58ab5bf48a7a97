package stream

import (
	"math"
	"time"

	"github.com/shar-mesh/shar/internal/core/wire"
)

const (
	// MaxQueued bounds the packets that wait for one link, and maxQueuedBytes their size.
	// Beyond either, the flow with the most loses its oldest.
	MaxQueued      = 512
	maxQueuedBytes = 1 << 20
	// maxWait is how long a packet may wait, beyond CoDel's interval.
	maxWait = 3 * time.Second

	// CoDel's least target and interval. Both grow on a slow or long link.
	codelTarget, codelInterval = 10 * time.Millisecond, 100 * time.Millisecond
	quantum                    = wire.MaxDatagram + frameOverhead
)

// weights are the shares of the classes, in quarters. None can starve another.
var weights = [...]int{wire.BestEffort: 4, wire.Bulk: 1, wire.Expedited: 16, wire.Multicast: 4}

// queue is FQ-CoDel. A flow that has just become active goes first, for one quantum.
type queue struct {
	flows      map[uint32]*flow
	fresh, old flowList
	spare      *flow
	packets    int
	bytes      int
	// dropped counts the packets that CoDel and the limits have dropped, and marked those
	// that CoDel has marked in their place.
	dropped, marked uint64
}

type flow struct {
	key         uint32
	head, tail  *Packet
	bytes       int
	credit      int
	next        *flow
	aboveUntil  time.Duration // CoDel acts if the delay is still high then
	actAt       time.Duration
	count, last int
	acting      bool
}

type flowList struct{ head, tail *flow }

func (l *flowList) push(f *flow) {
	if f.next = nil; l.head == nil {
		l.head = f
	} else {
		l.tail.next = f
	}
	l.tail = f
}

func (l *flowList) pop() *flow {
	f := l.head
	l.head = f.next
	return f
}

func (q *queue) push(now time.Duration, p *Packet) {
	f := q.flows[p.Flow]
	if f == nil {
		if f = q.spare; f == nil {
			f = new(flow)
		}
		if q.flows == nil {
			q.flows = map[uint32]*flow{}
		}
		*f, q.spare, q.flows[p.Flow] = flow{key: p.Flow, credit: quantum * min(weights[p.Marks.Class()], 4) / 4}, nil, f
		q.fresh.push(f)
	}
	if p.queuedAt = now; f.head == nil {
		f.head = p
	} else {
		f.tail.next = p
	}
	f.tail, f.bytes, q.packets, q.bytes = p, f.bytes+len(p.Data), q.packets+1, q.bytes+len(p.Data)
	for q.packets > MaxQueued || q.bytes > maxQueuedBytes {
		q.drop(q.take(q.fattest()))
	}
}

func (q *queue) fattest() (fattest *flow) {
	for _, f := range [...]*flow{q.fresh.head, q.old.head} {
		for ; f != nil; f = f.next {
			if fattest == nil || f.bytes > fattest.bytes {
				fattest = f
			}
		}
	}
	return fattest
}

func (q *queue) take(f *flow) *Packet {
	p := f.head
	f.head, f.bytes, q.packets, q.bytes = p.next, f.bytes-len(p.Data), q.packets-1, q.bytes-len(p.Data)
	p.next = nil
	if f.head == nil {
		f.tail = nil // the packet may soon be another link's
	}
	return p
}

func (q *queue) drop(p *Packet) {
	q.dropped++
	p.free()
}

// pop returns the next packet to send, or nil. The link takes rtt for a round trip.
func (q *queue) pop(now, rtt time.Duration) *Packet {
	for {
		list := &q.fresh
		if list.head == nil {
			list = &q.old
		}
		switch f := list.head; {
		case f == nil:
			return nil
		case f.head == nil && list == &q.fresh:
			q.old.push(list.pop()) // so that a flow cannot stay fresh by emptying itself
		case f.head == nil:
			delete(q.flows, f.key)
			q.spare = list.pop()
		case f.credit <= 0:
			f.credit += quantum * weights[f.head.Marks.Class()] / 4
			q.old.push(list.pop())
		default:
			if p := q.codel(now, rtt, f); p != nil {
				f.credit -= p.cost()
				return p
			}
		}
	}
}

// codel takes a flow's first packet, and returns nil if it has dropped it (RFC 8289).
func (q *queue) codel(now, rtt time.Duration, f *flow) *Packet {
	p, interval := q.take(f), max(codelInterval, 4*rtt)
	switch waited := now - p.queuedAt; {
	case waited > maxWait+interval:
		q.drop(p)
		return nil
	case waited < max(codelTarget, rtt) || f.bytes <= wire.MaxDatagram:
		f.aboveUntil, f.acting = 0, false
		return p
	case f.aboveUntil == 0:
		f.aboveUntil = now + interval
		return p
	case now < f.aboveUntil || (f.acting && now < f.actAt):
		return p
	case f.acting:
		f.count++
	default:
		// Soon after the last spell, go on at about the rate that it reached.
		count := f.count - f.last
		if count < 1 || now-f.actAt > 16*interval {
			count = 1
		}
		f.acting, f.count, f.last, f.actAt = true, count, count, now
	}
	f.actAt += time.Duration(float64(interval) / math.Sqrt(float64(f.count)))
	if p.Marks&wire.ECT == 0 {
		q.drop(p)
		return nil
	}
	q.marked++
	wire.MarkCongestion(p.Data[p.Inner:])
	return p
}

// restartWaits restarts the wait of every packet, after the link has stood still.
func (q *queue) restartWaits(now time.Duration) {
	for _, f := range q.flows {
		for p := f.head; p != nil; p = p.next {
			p.queuedAt = now
		}
	}
}

// drain removes every packet, each flow's in order.
func (q *queue) drain(yield func(*Packet)) {
	for _, f := range [...]*flow{q.fresh.head, q.old.head} {
		for ; f != nil; f = f.next {
			for f.head != nil {
				yield(q.take(f))
			}
		}
	}
	*q = queue{dropped: q.dropped, marked: q.marked}
}
