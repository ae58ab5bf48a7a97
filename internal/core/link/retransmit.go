package link

import (
	"slices"
	"sync"
	"sync/atomic"
)

// maxKept bounds the datagrams kept between two answered probes. It covers the
// light flows that would notice each loss; a bulk transfer resends for itself,
// and pays one atomic load for each further packet. A silent path keeps more.
const maxKept, maxKeptSilent = 48, 256

// retransmitBuffer holds copies of the data sent since the last probe that was answered.
// If the path fails they are sent another way, and the session's replay window
// drops any that had arrived after all.
type retransmitBuffer struct {
	full atomic.Bool

	mu     sync.Mutex
	copies [][]byte // those beyond its length are spare buffers
	probe  uint32   // the first probe that is still unanswered
	before int      // how many copies are from before that probe
}

func (k *retransmitBuffer) keep(datagram []byte, silent bool) {
	if k.full.Load() {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	n := len(k.copies)
	k.copies = slices.Grow(k.copies, 1)[:n+1]
	k.copies[n] = append(k.copies[n][:0], datagram...)
	k.full.Store(n+1 >= maxKeptSilent || (n+1 >= maxKept && !silent))
}

func (k *retransmitBuffer) mark(probe uint32) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.before <= 0 {
		k.probe, k.before = probe, len(k.copies)
	}
}

func (k *retransmitBuffer) confirm(probe uint32) {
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

func (k *retransmitBuffer) takeAll() [][]byte {
	k.mu.Lock()
	defer k.mu.Unlock()
	all := k.copies
	k.copies, k.before = nil, 0
	k.full.Store(false)
	return all
}

// release gives the buffers back when the link falls idle.
func (k *retransmitBuffer) release() { k.takeAll() }
