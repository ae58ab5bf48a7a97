package world

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/reach"
)

const (
	packetSize = 64
	// Linger is how long the last packets of a flow get to arrive or come back.
	Linger = 4 * time.Second
	// Samples go out a few at a time, so that no queue has to hold them all. On shared
	// air they go out singly, or a protocol that floods for each would jam itself.
	samplesPerStep = 16
	radioSampleGap = 100 * time.Millisecond
)

// Flow is packets from a place to an ID.
type Flow struct {
	From, To int // To is -1 if no place has the ID
	Packets  []Packet

	dst         shar.ID
	every, next time.Duration // next is 0 once it has stopped
}

// Packet is the fate of one packet.
type Packet struct {
	SentAt time.Duration
	// Connected says whether the ends could reach each other when it was sent.
	Connected bool
	// ArrivedAt and BouncedAt are 0 unless that happened. The source's core writes
	// one and the destination's the other.
	ArrivedAt, BouncedAt time.Duration
	Hops                 int
	// Doubled says that it arrived more than once.
	Doubled bool
}

// Send starts a flow, with a packet at once and then one at each interval. With
// the interval 0 there is only the first.
func (w *World) Send(from int, dst shar.ID, every time.Duration) *Flow {
	to := slices.IndexFunc(w.places, func(p place) bool { return p.id == dst && p.node != nil })
	if to < 0 {
		to = slices.IndexFunc(w.places, func(p place) bool { return p.id == dst })
	}
	return w.send(from, to, dst, every)
}

func (w *World) send(from, to int, dst shar.ID, every time.Duration) *Flow {
	f := &Flow{From: from, To: to, dst: dst, every: every, next: w.Engine.Now()}
	w.flows = append(w.flows, f)
	w.feed(len(w.flows) - 1)
	if f.next != 0 {
		w.running = append(w.running, len(w.flows)-1)
	}
	return f
}

// StopFlows ends all flows, and waits for their last packets.
func (w *World) StopFlows() {
	for _, i := range w.running {
		w.flows[i].next = 0
	}
	w.running = nil
	if len(w.flows) > 0 {
		w.Run(w.sentAt + w.linger() - w.Engine.Now())
	}
}

func (w *World) feedFlows() {
	for _, i := range w.running {
		w.feed(i)
	}
}

func (w *World) feed(i int) {
	f, now := w.flows[i], w.Engine.Now()
	for f.next != 0 && f.next <= now {
		if f.next += f.every; f.every == 0 {
			f.next = 0
		}
		// It starts as an IPv4 packet does, and names its flow and its number.
		w.sentAt = now
		packet := make([]byte, cmp.Or(w.PacketSize, packetSize))
		packet[0] = 0x45
		binary.BigEndian.PutUint32(packet[4:], uint32(i))
		binary.BigEndian.PutUint32(packet[8:], uint32(len(f.Packets)))
		f.Packets = append(f.Packets, Packet{SentAt: now, Connected: f.To >= 0 && w.Connected(f.From, f.To)})
		w.Engine.Port(f.From).Do(func(now time.Duration) { w.places[f.From].node.Send(now, f.dst, packet) })
	}
}

func (w *World) packet(b []byte) (*Flow, *Packet) {
	f := w.flows[binary.BigEndian.Uint32(b[4:])]
	return f, &f.Packets[binary.BigEndian.Uint32(b[8:])]
}

func (w *World) delivered(at int, b []byte, hops int) {
	switch f, p := w.packet(b); {
	case f.dst != w.ID(at):
	case p.ArrivedAt == 0:
		p.ArrivedAt, p.Hops = w.Engine.Port(at).Now(), hops
	default:
		p.Doubled = true
	}
}

func (w *World) bounced(at int, b []byte) {
	_, p := w.packet(b)
	p.BouncedAt = w.Engine.Port(at).Now()
}

// Outcome sums up some flows.
type Outcome struct {
	// Sent counts the packets that were sent while their ends were connected.
	Sent, Delivered int
	// Doubled counts the packets that arrived more than once.
	Doubled int
	// Gap is the longest that any one flow went without an arrival, while its ends
	// were connected, beyond its own interval.
	Gap time.Duration
	// Lost is the most sending time that any one flow lost packets for.
	Lost time.Duration
}

// Delivery returns the share delivered, which is 1 of none.
func (o Outcome) Delivery() float64 {
	if o.Sent == 0 {
		return 1
	}
	return float64(o.Delivered) / float64(o.Sent)
}

// Sum sums up the packets sent from a time on.
func Sum(flows []*Flow, since time.Duration) Outcome {
	var o Outcome
	for _, f := range flows {
		var lost time.Duration
		var arrivals []time.Duration
		flush := func(end time.Duration) {
			arrivals = append(arrivals, end)
			slices.Sort(arrivals)
			for i := 1; i < len(arrivals); i++ {
				o.Gap = max(o.Gap, arrivals[i]-arrivals[i-1]-f.every)
			}
			arrivals = nil
		}
		for i, p := range f.Packets {
			if p.SentAt >= since && p.Doubled {
				o.Doubled++
			}
			if p.SentAt < since || !p.Connected {
				continue
			}
			if o.Sent++; arrivals == nil {
				arrivals = append(arrivals, p.SentAt)
			}
			if p.ArrivedAt != 0 {
				o.Delivered++
				arrivals = append(arrivals, p.ArrivedAt)
			} else {
				lost += f.every
			}
			if i+1 == len(f.Packets) || !f.Packets[i+1].Connected {
				flush(p.SentAt)
			}
		}
		o.Lost = max(o.Lost, lost)
	}
	return o
}

// Sample is the result of sending one packet between each of many pairs. Each is
// given to its source with nothing but the destination's ID.
type Sample struct {
	Flows  []*Flow
	Missed []*Flow
	// Stretch has, in order, each delivered packet's hops over the fewest possible.
	Stretch []float64
}

// MeanStretch is 0 if nothing arrived.
func (s Sample) MeanStretch() float64 {
	sum := 0.0
	for _, x := range s.Stretch {
		sum += x
	}
	return sum / float64(max(len(s.Stretch), 1))
}

// Sample sends a packet between the ends of each pair.
func (w *World) Sample(pairs [][2]int) Sample { return w.sample(pairs, false) }

func (w *World) sample(pairs [][2]int, inTurn bool) Sample {
	var s Sample
	atOnce, gap := samplesPerStep, step
	if w.Radio != nil {
		atOnce, gap = 1, radioSampleGap
	}
	// A first packet costs some kilobytes, in lookups and handshakes.
	gap = max(gap, w.timeFor(atOnce*10_000))
	for part := range slices.Chunk(pairs, atOnce) {
		for _, p := range part {
			s.Flows = append(s.Flows, w.send(p[0], p[1], w.ID(p[1]), 0))
		}
		w.Run(gap)
		for waited := gap; inTurn && waited < w.linger() && s.Flows[len(s.Flows)-1].Packets[0].ArrivedAt == 0; waited += gap {
			w.Run(gap)
		}
		if w.Interrupted() {
			break
		}
	}
	w.Run(w.linger())
	ruler := reach.NewRuler(w.adjacency())
	for _, f := range s.Flows {
		if f.Packets[0].ArrivedAt == 0 {
			s.Missed = append(s.Missed, f)
			continue
		}
		if fewest := ruler.Hops(f.From, f.To); fewest > 0 {
			s.Stretch = append(s.Stretch, float64(f.Packets[0].Hops)/float64(fewest))
		}
	}
	slices.Sort(s.Stretch)
	return s
}
