// Package rival has other mesh routing protocols, for the simulator to measure
// beside SHAR. Each passes real messages of their published sizes, and knows only
// what it is sent. None is part of the daemon.
package rival

import (
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/world"
)

var be = binary.BigEndian

// maxWaiting bounds the packets that wait for one destination.
const maxWaiting = 64

// base is what all the rivals have in common.
type base struct {
	world.Setup
	random *rand.Rand
	work   world.Work
}

// newBase sets a node up whose frames each get that many bytes of headers.
func newBase(s world.Setup, headers int) base {
	s.Port.Headers = headers
	return base{Setup: s, random: rand.New(rand.NewChaCha8(s.Seed))}
}

func (b *base) Work() *world.Work { return &b.work }

// Stop does nothing: none of them says goodbye.
func (b *base) Stop(time.Duration) {}

// Resume does nothing: their timers repair what a sleep has broken.
func (b *base) Resume(time.Duration) {}

func (b *base) jitter(most time.Duration) time.Duration {
	return 1 + time.Duration(b.random.Int64N(int64(most)))
}

// everyone is the receiver of a broadcast.
const everyone = -1

// control sends a control message, and counts it.
func (b *base) control(e *world.Effort, to int, frame []byte) {
	e.Messages, e.Bytes, e.Last = e.Messages+1, e.Bytes+uint64(len(frame)), b.Port.Now()
	if e.First == 0 {
		e.First = e.Last
	}
	if to == everyone {
		b.Port.Broadcast(frame)
	} else {
		b.Port.Unicast(to, frame, false)
	}
}

func idAt(b []byte) shar.ID { return shar.ID(be.Uint32(b)) }

func appendID(b []byte, id shar.ID) []byte { return be.AppendUint32(b, uint32(id)) }
