package link

import (
	"crypto/subtle"
	"slices"
	"sync/atomic"
	"time"

	"golang.zx2c4.com/wireguard/replay"

	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/core/stream"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/pathfind"
)

const maxCounter = 1 << 48

// Scratch is working space, so that sealing allocates nothing. Each goroutine
// has its own.
type Scratch struct {
	nonce    [12]byte
	tag      [sealTag]byte
	fragment []byte
	ack      [wire.AckHead + stream.MaxFlight/8]byte
}

// nonceFor binds a datagram's type, length and counter. Control and data count
// apart, and differ in type.
func (s *Scratch) nonceFor(kind byte, size int, counter uint64) []byte {
	be.PutUint32(s.nonce[:], uint32(kind)<<24|uint32(size))
	be.PutUint64(s.nonce[4:], counter)
	return s.nonce[:]
}

// Keys are a link's keys from one handshake.
type Keys struct {
	secure.Keys
	Adjacency *Adjacency

	duplex        *duplex
	local, remote uint32
	sent          atomic.Uint64 // data datagrams

	// These belong to the goroutine that receives data.
	seen      atomic.Pointer[replay.Filter] // nil until the first datagram
	fragments atomic.Pointer[assembly]      `footprint:"shallow"`

	// These belong to the manager.
	neighbor    *neighbor
	name        string
	made        time.Duration
	controlSent uint64
	controlSeen replayWindow
}

// Authentic checks the link tag of a data datagram, which covers tagged, and
// that it is no replay. Only one goroutine may call it.
func (k *Keys) Authentic(s *Scratch, datagram, tagged []byte) (authentic, fresh bool) {
	_, counter := wire.Prefix(datagram)
	if !k.verify(s, datagram, tagged, counter) {
		return false, false
	}
	seen := k.seen.Load()
	if seen == nil {
		seen = new(replay.Filter)
		k.seen.Store(seen)
	}
	return true, seen.ValidateCounter(counter, maxCounter)
}

func (k *Keys) verify(s *Scratch, datagram, tagged []byte, counter uint64) bool {
	tag := k.Receive.Seal(s.tag[:0], s.nonceFor(datagram[0], len(datagram), counter), nil, tagged)
	return subtle.ConstantTimeCompare(tag[:wire.LinkTagSize], datagram[wire.PrefixSize:wire.TaggedFrom]) == 1
}

func (k *Keys) stamp(s *Scratch, kind byte, datagram, tagged []byte) {
	counter := k.sent.Add(1)
	wire.PutPrefix(datagram, kind, k.remote, counter)
	tag := k.Send.Seal(s.tag[:0], s.nonceFor(kind, len(datagram), counter), nil, tagged)
	copy(datagram[wire.PrefixSize:wire.TaggedFrom], tag)
}

// NextHop is a link's path at one moment. It never changes.
type NextHop struct {
	Addr Addr
	// Size is the largest datagram that the path carries whole.
	Size int
	Cost pathfind.Cost
	// Silent says that the path has stopped answering, and may or may not come back.
	Silent bool
	// Current says that the neighbour speaks version 2: it knows detours, marks and the stream.
	Current bool

	keys      *Keys
	adjacency *Adjacency
	// nextHops has this one, then any to the same neighbour that are in use beside it.
	nextHops []*NextHop
	lanes    []*stream.Lane
	// only holds those two lists while they have one entry, which saves a cache miss.
	only struct {
		nextHop [1]*NextHop
		lane    [1]*stream.Lane
	}
}

// Stamp readies a datagram for an express link: it writes the prefix and the link tag.
// Any goroutine may call it.
func (w *NextHop) Stamp(s *Scratch, d *Datagram) {
	kind := byte(wire.DatagramData)
	if d.Inner > 0 {
		kind = wire.DatagramDetour
	}
	if !w.Current {
		wire.StripMarks(d.Bytes)
	}
	w.keys.stamp(s, kind, d.Bytes, d.Bytes[wire.TaggedFrom:d.Tagged])
	w.adjacency.kept.keep(d.Bytes[d.Inner:], w.Silent)
	w.adjacency.noteSize(d.Bytes)
}

// Keep takes back a salvaged datagram that may still be waiting for this next hop, and reports
// whether it did. A stream needs no such care, since it sends nothing while it is silent.
func (w *NextHop) Keep(datagram []byte, waiting *Adjacency) bool {
	if w.Silent && w.adjacency == waiting && w.Express() {
		w.adjacency.kept.keep(datagram, true)
		return true
	}
	return false
}

func (c *Adjacency) noteSize(datagram []byte) {
	if len(datagram) > floorSize && !c.large.Load() {
		c.large.Store(true)
	}
}

// Adjacency is the data path's side of a link.
type Adjacency struct {
	manager *Manager
	nextHop atomic.Pointer[NextHop]
	// busy says that data has passed since the manager last looked, and watched
	// that the manager will look again without being woken.
	busy, watched atomic.Bool
	// large says that a datagram has passed which not every path would carry.
	large atomic.Bool
	// alarmed says that the stream needs the manager sooner than it had planned.
	alarmed atomic.Bool
	kept    retransmitBuffer
}

// NextHop returns the path to send on, or nil while the link is suspect. A radio
// cannot send while it receives, so a packet leaves by another radio than the
// one that it came in on, if that is as good.
func (c *Adjacency) NextHop(cameIn int) *NextHop {
	w := c.nextHop.Load()
	if w == nil {
		return nil
	}
	if !w.Express() {
		return w // the stream chooses for each packet
	}
	if c.Touch(); len(w.nextHops) > 1 && w.Addr.Interface == cameIn && !c.manager.Bond {
		return w.nextHops[1]
	}
	return w
}

// Peek returns the path to send on, or nil, without counting as traffic.
func (c *Adjacency) Peek() *NextHop { return c.nextHop.Load() }

// Touch notes that the link carries data, so that it is probed quickly. If there is no
// link yet, it asks for one.
func (c *Adjacency) Touch() {
	if !c.busy.Load() {
		c.busy.Store(true)
		c.wakeIfMissed()
	}
}

func (c *Adjacency) setWatched(watched bool) {
	c.watched.Store(watched)
	c.wakeIfMissed()
}

func (c *Adjacency) wakeIfMissed() {
	if c.busy.Load() && !c.watched.Load() {
		c.manager.needsService.Store(true)
		c.manager.Wake()
	}
}

// update gives the data path the paths that are in use, if they have changed.
func (c *Adjacency) update(n *neighbor) {
	old := c.nextHop.Load()
	if n.active == nil {
		c.nextHop.Store(nil)
		return
	}
	same := func(w *NextHop, p *endpoint) bool {
		return w.Addr == p.addr && w.Size == p.size.proven && w.keys == n.keys && w.Cost == p.cost && w.Silent == p.silent
	}
	if old != nil && old.Current == n.current && old.lanes[0] == n.active.lane && same(old, n.active) && slices.EqualFunc(old.nextHops[1:], n.bonded, same) {
		return
	}
	over := func(p *endpoint) *NextHop {
		return &NextHop{Addr: p.addr, Size: p.size.proven, Cost: p.cost, Silent: p.silent, Current: n.current, keys: n.keys, adjacency: c}
	}
	w := over(n.active)
	w.nextHops, w.lanes = append(w.only.nextHop[:0], w), append(w.only.lane[:0], n.active.lane)
	for _, p := range n.bonded {
		w.nextHops, w.lanes = append(w.nextHops, over(p)), append(w.lanes, p.lane)
	}
	c.nextHop.Store(w)
}
