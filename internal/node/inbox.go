package node

import (
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/core/wire"
)

// Limits on what waits for the loop. What does not fit is dropped and counted:
// control messages are sent again until they are acknowledged.
const (
	maxLinked    = 1024
	maxStrangers = 512
	maxPerSender = 128 // of those two together
	maxEvents    = 512
	maxHeld      = 512
)

// inbox is the work that waits for the loop. Adding to it never blocks.
type inbox struct {
	// linked holds control datagrams that name the keys of a link, and strangers
	// hellos and handshakes, which anybody in range can send.
	linked, strangers chan *controlDatagram
	events            chan *event
	held              chan *heldPacket
	// bell wakes the loop, to look at the queues and to Tick.
	bell chan struct{}
	// requests is unbuffered: see Node.Ask.
	requests chan func(now time.Duration)

	// shares counts the waiting control datagrams by a hash of their sender, so
	// that a sender can fill at most maxPerSender places.
	shares [256]atomic.Int32
	seed   maphash.Seed
	spare  sync.Pool
}

type controlDatagram struct {
	from  link.Addr
	share *atomic.Int32
	size  int
	data  [wire.MaxDatagram]byte
}

// event comes with its plane, because the station may be replaced while it waits.
type event struct {
	plane.Event
	plane *plane.Plane
}

// heldPacket is one for which there was no session or no route.
type heldPacket struct {
	to     shar.ID
	packet []byte
}

func (in *inbox) init() {
	in.linked, in.strangers = make(chan *controlDatagram, maxLinked), make(chan *controlDatagram, maxStrangers)
	in.events, in.held = make(chan *event, maxEvents), make(chan *heldPacket, maxHeld)
	in.bell, in.requests = make(chan struct{}, 1), make(chan func(time.Duration))
	in.seed = maphash.MakeSeed()
	in.spare.New = func() any { return new(controlDatagram) }
}

func (in *inbox) ring() { trySend(in.bell, struct{}{}) }

// trySend adds a value to a queue if there is room.
func trySend[T any](queue chan T, value T) bool {
	select {
	case queue <- value:
		return true
	default:
		return false
	}
}

// addControl copies a datagram of at most wire.MaxDatagram bytes into a queue,
// if there is room.
func (in *inbox) addControl(queue chan *controlDatagram, from link.Addr, datagram []byte) bool {
	share := &in.shares[maphash.Comparable(in.seed, from.To.Addr().As16())%uint64(len(in.shares))]
	if share.Load() >= maxPerSender {
		return false
	}
	c := in.spare.Get().(*controlDatagram)
	c.from, c.share, c.size = from, share, copy(c.data[:], datagram)
	share.Add(1)
	if !trySend(queue, c) {
		in.release(c)
		return false
	}
	return true
}

func (in *inbox) release(c *controlDatagram) {
	c.share.Add(-1)
	in.spare.Put(c)
}
