package link

import (
	"crypto/subtle"
	"sync/atomic"
	"time"

	"golang.zx2c4.com/wireguard/replay"

	"github.com/shar-mesh/shar/internal/secure"
	"github.com/shar-mesh/shar/internal/wire"
	"github.com/shar-mesh/shar/pathfind"
)

const maxCounter = 1 << 48

// Scratch is working space, so that sealing allocates nothing. Each goroutine
// has its own.
type Scratch struct {
	nonce [12]byte
	tag   [sealTag]byte
	piece []byte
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
	Carrier *Carrier

	local, remote uint32
	sent          atomic.Uint64 // data datagrams

	// These belong to the goroutine that receives data.
	seen   replay.Filter
	pieces *assembly

	// These belong to the manager.
	neighbor    *neighbor
	name        string
	made        time.Duration
	controlSent uint64
	controlSeen replay.Filter
}

// Authentic checks the link tag of a data datagram, which covers tagged, and
// that it is no replay. Only one goroutine may call it.
func (k *Keys) Authentic(s *Scratch, datagram, tagged []byte) (authentic, fresh bool) {
	_, counter := wire.Prefix(datagram)
	tag := k.Receive.Seal(s.tag[:0], s.nonceFor(datagram[0], len(datagram), counter), nil, tagged)
	if subtle.ConstantTimeCompare(tag[:wire.LinkTagSize], datagram[wire.PrefixSize:wire.TaggedFrom]) != 1 {
		return false, false
	}
	return true, k.seen.ValidateCounter(counter, maxCounter)
}

// Way is a link's path at one moment. It never changes.
type Way struct {
	Addr Addr
	// Size is the largest datagram that the path carries whole.
	Size int
	Cost pathfind.Cost
	// Silent says that the path has stopped answering, and may or may not come back.
	Silent bool
	// Detours says that the neighbour knows that type of datagram.
	Detours bool

	keys    *Keys
	carrier *Carrier
	other   *Way
}

// Stamp readies a data datagram for the link: it writes the prefix and the link
// tag, which covers tagged. Any goroutine may call it.
func (w *Way) Stamp(s *Scratch, datagram, tagged []byte) {
	w.stamp(s, wire.DatagramData, datagram, tagged)
	w.note(datagram)
}

// StampDetour is Stamp for a detour, whose link tag covers all of it. Inner is the data
// datagram that it ends with.
func (w *Way) StampDetour(s *Scratch, datagram, inner []byte) {
	w.stamp(s, wire.DatagramDetour, datagram, datagram[wire.TaggedFrom:])
	w.note(inner)
}

// Keep takes back a salvaged datagram that may still be waiting for this way, and reports
// whether it did.
func (w *Way) Keep(datagram []byte, waiting *Carrier) bool {
	if w.Silent && w.carrier == waiting {
		w.note(datagram)
		return true
	}
	return false
}

func (w *Way) note(datagram []byte) {
	w.carrier.kept.keep(datagram, w.Silent)
	if len(datagram) > floorSize && !w.carrier.large.Load() {
		w.carrier.large.Store(true)
	}
}

func (w *Way) stamp(s *Scratch, kind byte, datagram, tagged []byte) {
	counter := w.keys.sent.Add(1)
	wire.PutPrefix(datagram, kind, w.keys.remote, counter)
	tag := w.keys.Send.Seal(s.tag[:0], s.nonceFor(kind, len(datagram), counter), nil, tagged)
	copy(datagram[wire.PrefixSize:wire.TaggedFrom], tag)
}

// Carrier is the data path's side of a link.
type Carrier struct {
	manager *Manager
	way     atomic.Pointer[Way]
	// busy says that data has passed since the manager last looked, and watched
	// that the manager will look again without being woken.
	busy, watched atomic.Bool
	// large says that a datagram has passed which not every path would carry.
	large atomic.Bool
	kept  keeper
}

// Way returns the path to send on, or nil while the link is in doubt. A radio
// cannot send while it receives, so a packet leaves by another radio than the
// one that it came in on, if that is as good.
func (c *Carrier) Way(cameIn int) *Way {
	w := c.way.Load()
	if w == nil {
		return nil
	}
	c.Touch()
	if w.other != nil && w.Addr.Interface == cameIn {
		return w.other
	}
	return w
}

// Peek returns the path to send on, or nil, without counting as traffic.
func (c *Carrier) Peek() *Way { return c.way.Load() }

// Touch notes that the link carries data, so that it is probed quickly. If there is no
// link yet, it asks for one.
func (c *Carrier) Touch() {
	if !c.busy.Load() {
		c.busy.Store(true)
		c.wakeIfMissed()
	}
}

func (c *Carrier) setWatched(watched bool) {
	c.watched.Store(watched)
	c.wakeIfMissed()
}

func (c *Carrier) wakeIfMissed() {
	if c.busy.Load() && !c.watched.Load() {
		c.manager.stirred.Store(true)
		c.manager.Wake()
	}
}

func (c *Carrier) update(n *neighbor) {
	same := func(w *Way, p *path) bool {
		return (w == nil) == (p == nil) && (p == nil || (w.Addr == p.addr && w.Size == p.size.proven && w.keys == n.keys &&
			w.Cost == p.cost && w.Silent == p.silent && w.Detours == (n.version >= 2)))
	}
	wayOf := func(p *path, other *Way) *Way {
		if p == nil {
			return nil
		}
		return &Way{p.addr, p.size.proven, p.cost, p.silent, n.version >= 2, n.keys, c, other}
	}
	if w := c.way.Load(); !same(w, n.active) || (w != nil && !same(w.other, n.other)) {
		c.way.Store(wayOf(n.active, wayOf(n.other, nil)))
	}
}
