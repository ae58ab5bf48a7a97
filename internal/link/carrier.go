package link

import (
	"crypto/subtle"
	"slices"
	"sync"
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
	Size    int
	keys    *Keys
	carrier *Carrier
	other   *Way
}

// Stamp readies a data datagram for the link: it writes the prefix and the link
// tag, which covers tagged. Any goroutine may call it.
func (w *Way) Stamp(s *Scratch, datagram, tagged []byte) {
	w.stamp(s, wire.DatagramData, datagram, tagged)
	w.carrier.kept.keep(datagram)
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

// Carrier returns the data path's side of an open link.
func (m *Manager) Carrier(l pathfind.Link) *Carrier { return m.links[l].carrier }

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

// Touch notes that the link carries data, so that it is probed quickly.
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
		return (w == nil) == (p == nil) && (p == nil || (w.Addr == p.addr && w.Size == p.size.proven && w.keys == n.keys))
	}
	wayOf := func(p *path, other *Way) *Way {
		if p == nil {
			return nil
		}
		return &Way{p.addr, p.size.proven, n.keys, c, other}
	}
	if w := c.way.Load(); !same(w, n.active) || (w != nil && !same(w.other, n.other)) {
		c.way.Store(wayOf(n.active, wayOf(n.other, nil)))
	}
}

// maxKept bounds the datagrams kept between two answered probes. It covers the
// light flows that would notice each loss; a bulk transfer resends for itself,
// and pays one atomic load for each further packet.
const maxKept = 48

// keeper holds copies of the data sent since the last probe that was answered.
// If the path fails they are sent another way, and the session's replay window
// drops any that had arrived after all.
type keeper struct {
	full atomic.Bool

	mu     sync.Mutex
	copies [][]byte // those beyond its length are spare buffers
	probe  uint32   // the first probe that is still unanswered
	before int      // how many copies are from before that probe
}

func (k *keeper) keep(datagram []byte) {
	if k.full.Load() {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	n := len(k.copies)
	k.copies = slices.Grow(k.copies, 1)[:n+1]
	k.copies[n] = append(k.copies[n][:0], datagram...)
	k.full.Store(n+1 >= maxKept)
}

func (k *keeper) mark(probe uint32) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.before <= 0 {
		k.probe, k.before = probe, len(k.copies)
	}
}

func (k *keeper) confirm(probe uint32) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.before > 0 && int32(probe-k.probe) >= 0 {
		for i := k.before; i < len(k.copies); i++ {
			k.copies[i-k.before], k.copies[i] = k.copies[i], k.copies[i-k.before]
		}
		k.copies, k.before = k.copies[:len(k.copies)-k.before], 0
		k.full.Store(false)
	}
}

func (k *keeper) takeAll() [][]byte {
	k.mu.Lock()
	defer k.mu.Unlock()
	all := k.copies
	k.copies, k.before = nil, 0
	k.full.Store(false)
	return all
}

// release gives the buffers back when the link falls idle.
func (k *keeper) release() { k.takeAll() }
