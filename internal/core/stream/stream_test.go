package stream

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/core/wire"
)

const tick = 100 * time.Microsecond

// medium is one path: it carries a frame in each, and loses and reorders some.
type medium struct {
	each, jitter time.Duration
	loss         float64
	freeAt       time.Duration
}

// pipe joins a sender to a receiver over some paths.
type pipe struct {
	Sender
	Receiver
	random *rand.Rand
	now    time.Duration
	media  []*medium
	lanes  []*Lane
	events map[time.Duration][]func()
	added  uint32
	got    []uint32
	frames int
}

func newPipe(seed uint64, media ...*medium) *pipe {
	p := &pipe{random: rand.New(rand.NewPCG(seed, 0)), now: time.Second, media: media, events: map[time.Duration][]func(){}}
	for i := range media {
		p.lanes = append(p.lanes, &Lane{Interface: i + 1, Base: 2 * tick})
	}
	return p
}

func (p *pipe) add(flow uint32) {
	p.added++
	packet := NewPacket(make([]byte, 1400))
	binary.BigEndian.PutUint32(packet.Data, p.added)
	packet.Flow, packet.Marks, packet.CameIn = flow, 0, 0
	p.Add(p.now, packet)
}

func (p *pipe) carry(m *medium, at time.Duration, arrive func()) {
	if p.random.Float64() >= m.loss {
		at = (at + time.Duration(p.random.Int64N(int64(m.jitter)+1))).Truncate(tick) + tick
		p.events[at] = append(p.events[at], arrive)
	}
}

func (p *pipe) acknowledge(m *medium) {
	if at := p.AckAt(); at != 0 && at <= p.now {
		ack := p.Ack(nil)
		p.carry(m, p.now, func() { p.OnAck(p.now, ack) })
	}
}

func (p *pipe) run(d time.Duration, each func()) {
	for end := p.now + d; p.now < end; p.now += tick {
		for _, arrive := range p.events[p.now] {
			arrive()
		}
		delete(p.events, p.now)
		p.acknowledge(p.media[0])
		if at := p.Deadline(); at != 0 && at <= p.now {
			p.Expire(p.now, p.lanes, len(p.lanes) > 1, func(*Lane) {})
		}
		for each(); ; p.frames++ {
			packet, lane, flags := p.Next(p.now, p.lanes, len(p.lanes) > 1)
			if packet == nil {
				break
			}
			m, seq, data := p.media[lane], packet.Seq, slices.Clone(packet.Data)
			m.freeAt = max(m.freeAt, p.now) + m.each
			p.carry(m, m.freeAt, func() {
				ready, _ := p.Take(p.now, seq, flags, data, nil)
				for _, datagram := range ready {
					p.got = append(p.got, binary.BigEndian.Uint32(datagram))
				}
				p.acknowledge(m)
			})
		}
	}
}

// backlog keeps a few packets waiting.
func (p *pipe) backlog() {
	for p.queue.packets < 2 {
		p.add(0)
	}
}

func (p *pipe) checkOrder(t *testing.T) {
	t.Helper()
	if !slices.IsSorted(p.got) || len(slices.Compact(slices.Clone(p.got))) != len(p.got) {
		t.Fatal("a packet has come twice, or out of order")
	}
}

func TestPacketsArriveOnceAndInOrderOverAnyPaths(t *testing.T) {
	for seed := range uint64(40) {
		r := rand.New(rand.NewPCG(seed, 1))
		var media []*medium
		for range 1 + r.IntN(2) {
			media = append(media, &medium{each: tick * time.Duration(1+r.IntN(20)), jitter: tick * time.Duration(r.IntN(2)*r.IntN(50)), loss: 0.3 * r.Float64()})
		}
		p := newPipe(seed, media...)
		p.run(time.Second, p.backlog)
		p.run(5*time.Second, func() {})
		p.checkOrder(t)
		if s := p.Stats(); !p.Idle() || len(p.held) > 0 || s.Expired > 1 || len(p.got) < int(p.added)-int(s.Dropped+s.Expired) || len(p.got) < 20 {
			t.Errorf("seed %d: %d of %d arrived: %+v", seed, len(p.got), p.added, s)
		}
	}
}

func TestResendingIsBounded(t *testing.T) {
	m := &medium{each: tick, loss: 1}
	p := newPipe(1, m)
	p.add(0)
	p.run(30*time.Second, func() {})
	if !p.Idle() || p.frames > maxTries || p.Stats().Expired != 1 {
		t.Fatalf("it was sent %d times: %+v", p.frames, p.Stats())
	}
	m.loss = 0
	p.add(0)
	if p.run(time.Millisecond, func() {}); !slices.Equal(p.got, []uint32{2}) {
		t.Errorf("the next packet waits for one that was given up: %v", p.got)
	}
}

func TestBondedPathsAddUp(t *testing.T) {
	carried := func(media ...*medium) float64 {
		p := newPipe(1, media...)
		p.run(2*time.Second, func() {
			for p.queue.packets < 20 {
				p.add(0)
			}
		})
		p.checkOrder(t)
		return float64(len(p.got))
	}
	one := carried(&medium{each: 7 * tick})
	if two := carried(&medium{each: 7 * tick}, &medium{each: 7 * tick}); two < 1.8*one {
		t.Errorf("two equal paths carry %v, and one %v", two, one)
	}
	for _, slow := range []time.Duration{20 * tick, 120 * tick, 2400 * tick} {
		if both := carried(&medium{each: 7 * tick}, &medium{each: slow}); both < one*0.75 || (slow < 1000*tick && both < one*0.97) {
			t.Errorf("with a path that takes %v a frame they carry %v, and the better one alone %v", slow, both, one)
		}
	}
}

func TestTheQueueDropsFromTheFlowThatFillsIt(t *testing.T) {
	p := newPipe(1, &medium{each: tick})
	p.add(1)
	for range 2 * MaxQueued {
		p.add(2)
	}
	if p.queue.packets != MaxQueued {
		t.Errorf("%d packets wait", p.queue.packets)
	}
	if p.run(time.Millisecond, func() {}); len(p.got) == 0 || p.got[0] != 1 {
		t.Errorf("the lone packet is not first: %v", p.got)
	}
}

func TestAReceiverHoldsNoMoreThanAFlight(t *testing.T) {
	var r Receiver
	for seq := range uint64(4 * MaxFlight) {
		r.Take(1, seq+2, 0, make([]byte, 100), nil)
	}
	if ack := r.Ack(nil); len(r.held) >= MaxFlight || len(ack.Bitmap) > MaxFlight/8 {
		t.Errorf("it holds %d, with a bitmap of %d bytes", len(r.held), len(ack.Bitmap))
	}
	if ready, _ := r.Take(1, 1<<31, wire.Oldest, []byte{1}, nil); len(ready) != MaxFlight || r.held != nil {
		t.Errorf("%d were passed on", len(ready))
	}
}

func TestWhatIsLeftOnAnAbandonedLaneGoesOnAtOnce(t *testing.T) {
	p := newPipe(1, &medium{each: tick})
	p.run(time.Second, func() {
		for p.queue.packets < 50 {
			p.add(0)
		}
	})
	p.media[0].loss = 1
	p.run(2*time.Millisecond, func() {})
	p.media[0], p.lanes[0] = &medium{each: tick}, &Lane{Base: 2 * tick}
	p.Expire(p.now, p.lanes, false, func(*Lane) {})
	if p.run(50*time.Millisecond, func() {}); len(p.got) != int(p.added)-int(p.Stats().Dropped) {
		t.Errorf("%d of %d have arrived", len(p.got), p.added)
	}
}

// FuzzStream feeds a live link the acknowledgements and prefixes that a neighbour may make up.
func FuzzStream(f *testing.F) {
	f.Add(make([]byte, 80))
	f.Add(slices.Repeat([]byte{0xc5, 0, 0, 3}, 30))
	f.Fuzz(func(t *testing.T, input []byte) {
		p := newPipe(1, &medium{each: tick, loss: 0.2})
		for d := range slices.Chunk(input[:min(len(input), 1024)], wire.AckHead+3) {
			if p.run(time.Millisecond, p.backlog); len(d) < wire.AckHead {
				break
			}
			flags, riding, seq := wire.StreamPrefix(d, p.Last())
			p.Take(p.now, seq, flags, d, nil)
			p.OnAck(p.now, riding.Expand(p.Sent(), new([2]byte)))
			p.OnAck(p.now, wire.ParseAck(d, p.Sent()))
			if len(p.held) > MaxFlight || len(p.flight) > MaxFlight || len(p.Ack(nil).Bitmap) > MaxFlight/8 || p.lost < 0 || p.lanes[0].flight < 0 {
				t.Fatalf("%d are held, %d in flight and %d lost", len(p.held), len(p.flight), p.lost)
			}
		}
	})
}

// Probes are answered all along, which ends the back-off, and the acknowledgements never say
// which copy they are for.
func TestATimeoutFollowsADelayThatHasOutgrownIt(t *testing.T) {
	var s Sender
	lanes, now := []*Lane{{Base: time.Millisecond}}, time.Second
	tries := func(delay time.Duration) (n int) {
		s.Add(now, NewPacket(make([]byte, 100)))
		for ackAt := now + delay; now < ackAt; now += time.Millisecond {
			lanes[0].Answered()
			s.Expire(now, lanes, false, func(*Lane) {})
			if p, _, _ := s.Next(now, lanes, false); p != nil {
				n++
			}
		}
		s.OnAck(now, wire.Ack{Next: s.Sent() + 1, Cause: wire.Repeated, Of: s.Sent()})
		return n
	}
	if first := tries(200 * time.Millisecond); first < needlessTries {
		t.Fatalf("the first packet had only %d tries, so nothing is shown", first)
	}
	if n := tries(200 * time.Millisecond); n != 1 {
		t.Errorf("the second packet had %d tries", n)
	}
}
