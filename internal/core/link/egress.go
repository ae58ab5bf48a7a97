package link

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/shar-mesh/shar/internal/core/stream"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
)

// A link that delivers expressPackets in expressWithin, with no loss, is no radio's
// bottleneck; with several paths in use it must deliver the square of their number times that.
// It goes express: its data leaves in bursts where it lies, unnumbered, and is
// watched by probes, as on a link to a node of version 1. That ends when it carries under a
// quarter of that rate, or its probes are held up by expressDelay.
const (
	expressPackets, expressWithin = 200, 10 * time.Millisecond
	expressDelay                  = 20 * time.Millisecond
)

// Egress is one goroutine's way to the network.
type Egress struct {
	// Now is the time, which the owner sets before each batch.
	Now      time.Duration
	Transmit func(to Addr, datagram []byte)
	Tally    *tally.Counters
	Scratch
}

// Datagram is a data datagram or a detour that is ready but for its prefix and link tag.
type Datagram struct {
	Bytes []byte
	// Tagged is where the part that the link tag covers ends.
	Tagged int
	// Inner is where the data datagram starts, which is above 0 in a detour.
	Inner  int
	CameIn int
	Flow   uint32
	Marks  wire.Marks
}

// duplex is both ends of a link's stream. It lasts as long as the control channel, through
// any change of keys. Its lock is held only for one packet or one acknowledgement.
type duplex struct {
	express atomic.Bool
	spells  atomic.Uint32 // how often it has gone express

	mu     sync.Mutex
	closed bool
	*ends  // nil until data first crosses the link
}

// ends is the state of a stream that has been used.
type ends struct {
	out    stream.Sender
	in     stream.Receiver
	cameIn int           // the interface of the last datagram, where its acknowledgement goes
	wakeAt time.Duration // when the manager will look again, or 0
	sent   bool          // since it last did

	freed            int
	freedFrom        time.Duration
	dropped, expired uint64 // as far as they have been counted
}

// lockForData takes the lock, and makes the ends if there are none.
func (x *duplex) lockForData() {
	if x.mu.Lock(); x.ends == nil {
		x.ends = new(ends)
	}
}

// Express reports whether datagrams for this next hop are stamped and sent where they lie.
func (w *NextHop) Express() bool { return !w.Current || w.keys.duplex.express.Load() }

// Send is the one way out for data that is not stamped in place. It copies the datagram
// if that has to wait, or may have to be sent again.
func (w *NextHop) Send(e *Egress, d *Datagram) {
	if w.Express() {
		w.Stamp(&e.Scratch, d)
		w.Emit(&e.Scratch, d.Bytes, e.Transmit)
		return
	}
	p := stream.NewPacket(d.Bytes)
	p.Tagged, p.Inner, p.CameIn, p.Flow, p.Marks = d.Tagged, d.Inner, d.CameIn, d.Flow, d.Marks
	w.adjacency.noteSize(d.Bytes)
	x := w.keys.duplex
	x.lockForData()
	defer x.mu.Unlock()
	x.out.Add(e.Now, p)
	x.sent = true
	w.adjacency.pump(e, x)
}

// Emit sends a stamped datagram, in fragments if the path needs that.
func (w *NextHop) Emit(s *Scratch, datagram []byte, send func(Addr, []byte)) {
	if len(datagram) <= w.Size {
		send(w.Addr, datagram)
		return
	}
	w.Split(s, datagram, func(fragment []byte) { send(w.Addr, fragment) })
}

// pump sends what the windows allow. The caller holds the lock.
func (c *Adjacency) pump(e *Egress, x *duplex) {
	if w := c.nextHop.Load(); w != nil && !w.Silent && w.keys.duplex == x && !x.closed {
		for {
			p, lane, flags := x.out.Next(e.Now, w.lanes, c.manager.Bond)
			if p == nil {
				break
			}
			ack, rides := x.in.Ride(e.Now)
			if rides {
				flags |= wire.Acks
			}
			if p.Inner > 0 {
				flags |= wire.Detoured
			}
			nextHop := w.nextHops[lane]
			nextHop.keys.sent.Add(1)
			wire.PutStreamPrefix(p.Data, flags, nextHop.keys.remote, ack, p.Seq)
			nonce := e.nonceFor(p.Data[0], len(p.Data), uint64(ack)<<48|p.Seq)
			copy(p.Data[wire.PrefixSize:wire.TaggedFrom], nextHop.keys.Send.Seal(e.tag[:0], nonce, nil, p.Data[wire.TaggedFrom:p.Tagged]))
			nextHop.Emit(&e.Scratch, p.Data, e.Transmit)
			c.wakeBy(x, p.Due())
		}
	} else if !x.out.Idle() {
		c.wakeBy(x, e.Now+stream.AckDelay)
	}
	if s := x.out.Stats(); s.Dropped != x.dropped || s.Expired != x.expired {
		e.Tally.AddN(tally.DropQueue, int(s.Dropped-x.dropped))
		e.Tally.AddN(tally.DropExpired, int(s.Expired-x.expired))
		x.dropped, x.expired = s.Dropped, s.Expired
	}
}

// wakeBy has the manager look at the link no later than a time. The caller holds the lock.
func (c *Adjacency) wakeBy(x *duplex, at time.Duration) {
	if at != 0 && (x.wakeAt == 0 || at < x.wakeAt) {
		x.wakeAt = at
		c.alarmed.Store(true)
		c.manager.needsService.Store(true)
		c.manager.Wake()
	}
}

// Take checks a datagram of the stream, whose link tag covers it up to tagged. It appends
// to ready those that may now go on, in order. Only one goroutine may call it.
func (k *Keys) Take(e *Egress, datagram []byte, tagged, cameIn int, ready [][]byte) [][]byte {
	x := k.duplex
	x.lockForData()
	defer x.mu.Unlock()
	flags, ack, seq := wire.StreamPrefix(datagram, x.in.Last())
	if !k.verify(&e.Scratch, datagram, datagram[wire.TaggedFrom:tagged], uint64(ack)<<48|seq) {
		e.Tally.Add(tally.DropUnauthenticated)
		return ready
	}
	ready, seen := x.in.Take(e.Now, seq, flags, datagram, ready)
	if seen {
		e.Tally.Add(tally.DropReplay)
	} else {
		x.cameIn = cameIn
	}
	// A copy of an old datagram may have an acknowledgement so old that its bits mean another.
	if flags&wire.Acks != 0 && !seen {
		k.Adjacency.onAck(e, x, ack.Expand(x.out.Sent(), (*[2]byte)(e.ack[:])))
	}
	if w := k.Adjacency.nextHop.Load(); w != nil && w.keys.duplex == x && x.in.AckAt() != 0 && x.in.AckAt() <= e.Now {
		for _, nextHop := range w.nextHops {
			if nextHop.Addr.Interface == cameIn {
				x.acknowledge(e, w.keys, nextHop.Addr)
				break
			}
		}
	}
	k.Adjacency.wakeBy(x, x.in.AckAt())
	return ready
}

// TakeAck takes an authentic acknowledgement. Only the goroutine that receives data may call it.
func (k *Keys) TakeAck(e *Egress, datagram []byte) {
	x := k.duplex
	x.lockForData()
	defer x.mu.Unlock()
	k.Adjacency.onAck(e, x, wire.ParseAck(datagram, x.out.Sent()))
}

func (c *Adjacency) onAck(e *Egress, x *duplex, ack wire.Ack) {
	freed := x.out.OnAck(e.Now, ack)
	if e.Now-x.freedFrom > expressWithin {
		x.freed, x.freedFrom = 0, e.Now
	}
	x.freed += freed
	c.pump(e, x)
	w := c.nextHop.Load()
	if w == nil || w.keys.duplex != x || w.Silent || x.express.Load() || x.out.Losing(e.Now) ||
		x.freed < expressPackets*len(w.lanes)*len(w.lanes) {
		return
	}
	// What is in flight stays in the stream's care until it has arrived.
	x.express.Store(true)
	x.spells.Add(1)
	x.out.Unqueue(func(p *stream.Packet) {
		w.Stamp(&e.Scratch, &Datagram{Bytes: p.Data, Tagged: p.Tagged, Inner: p.Inner})
		w.Emit(&e.Scratch, p.Data, e.Transmit)
	})
}

// acknowledge sends an acknowledgement of its own. The caller holds the lock.
func (x *duplex) acknowledge(e *Egress, k *Keys, to Addr) {
	a := x.in.Ack(e.ack[wire.AckHead:wire.AckHead])
	ack := e.ack[:wire.AckHead+len(a.Bitmap)]
	a.Put(ack)
	k.stamp(&e.Scratch, wire.DatagramAck, ack, ack[wire.TaggedFrom:])
	e.Transmit(to, ack)
}
