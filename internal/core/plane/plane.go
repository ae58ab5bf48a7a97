// Package plane is the data path: it seals, forwards and opens packets.
//
// It never waits for the station. It reads tables that the station swaps
// atomically, works in the caller's buffers without allocating, and hands the
// rare packet that needs more to the station as an Event. The daemon and the
// simulator both move every packet through it.
package plane

import (
	"encoding/binary"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"golang.zx2c4.com/wireguard/replay"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
)

const maxCounter = 1 << 60

// Session is one set of end-to-end keys shared with another node.
type Session struct {
	secure.Keys
	ID            shar.ID
	Local, Remote uint32
	// HID is where the other node is. Each of its packets keeps that current.
	HID atomic.Pointer[shar.HID]
	// Known is set once the station has learned that the other end has the keys.
	// Until then, each packet that arrives tells it so.
	Known atomic.Bool
	// Used is set by each packet with content, and cleared by the station.
	Used atomic.Bool

	sent atomic.Uint64
	// recent has the counter at two moments, stampEvery or more apart, the later first.
	recent atomic.Pointer[[2]stamp]

	// These belong to the goroutine that receives data.
	seen   replay.Filter
	newest uint64

	// These belong to the station.
	Made      time.Duration
	reclaimed *replay.Filter
}

// Reopen opens a sealed payload of our own that has come back undelivered. It
// reports false for anything else.
func (s *Session) Reopen(payload []byte) (packet []byte, ours bool) {
	if len(payload) < wire.SessionPrefix || binary.BigEndian.Uint32(payload) != s.Remote {
		return nil, false
	}
	var nonce [12]byte
	copy(nonce[4:], payload[4:wire.SessionPrefix])
	packet, err := s.Send.Open(nil, nonce[:], payload[wire.SessionPrefix:], nil)
	return packet, err == nil
}

// Reclaim is Reopen, but returns each payload only once.
func (s *Session) Reclaim(payload []byte) []byte {
	packet, ours := s.Reopen(payload)
	if s.reclaimed == nil {
		s.reclaimed = &replay.Filter{}
	}
	if !ours || !s.reclaimed.ValidateCounter(binary.BigEndian.Uint64(payload[4:]), maxCounter) {
		return nil
	}
	return packet
}

type stamp struct {
	at      time.Duration
	counter uint64
}

const stampEvery = 250 * time.Millisecond

func (s *Session) stamp(now time.Duration) {
	switch r := s.recent.Load(); {
	case r == nil:
		s.recent.Store(&[2]stamp{{now, s.sent.Load()}})
	case now-r[0].at >= stampEvery:
		s.recent.Store(&[2]stamp{{now, s.sent.Load()}, r[0]})
	}
}

// SealedAfter returns a time before which one of our payloads was not sealed, or 0 if it
// is not among the latest.
func (s *Session) SealedAfter(payload []byte) time.Duration {
	if recent := s.recent.Load(); recent != nil {
		for _, r := range recent {
			if binary.BigEndian.Uint64(payload[4:]) > r.counter {
				return r.at
			}
		}
	}
	return 0
}

func (s *Session) touch() {
	if !s.Used.Load() {
		s.Used.Store(true)
	}
}

// Plane is one station's data path.
type Plane struct {
	self     shar.ID
	links    *link.Manager
	flowKey  uint64
	fib      atomic.Pointer[FIB]
	outbound atomic.Pointer[map[shar.ID]*Session]
	inbound  atomic.Pointer[map[uint32]*Session]

	mu      sync.Mutex
	workers []*Worker `footprint:"shallow"`
}

// New returns the data path of a station with no routes. FlowKey is a secret for the
// hash of its flows.
func New(self shar.ID, links *link.Manager, flowKey uint64) *Plane {
	p := &Plane{self: self, links: links, flowKey: flowKey}
	p.fib.Store(&FIB{HID: shar.HID{self}, Table: dataforward.NewTable(0)})
	p.outbound.Store(&map[shar.ID]*Session{})
	p.inbound.Store(&map[uint32]*Session{})
	return p
}

// SetFIB swaps the forwarding table. It and the other setters belong to the
// station's goroutine.
func (p *Plane) SetFIB(r *FIB) { p.fib.Store(r) }

// FIB returns the forwarding table.
func (p *Plane) FIB() *FIB { return p.fib.Load() }

// SetOutbound names the session to send to a node with, or none.
func (p *Plane) SetOutbound(id shar.ID, s *Session) { set(&p.outbound, id, s) }

// SetInbound names the session that an index stands for, or none.
func (p *Plane) SetInbound(index uint32, s *Session) { set(&p.inbound, index, s) }

// Inbound returns the session that an index stands for, or nil.
func (p *Plane) Inbound(index uint32) *Session { return (*p.inbound.Load())[index] }

func set[K comparable](table *atomic.Pointer[map[K]*Session], key K, s *Session) {
	if (*table.Load())[key] == s {
		return
	}
	next := maps.Clone(*table.Load())
	if next[key] = s; s == nil {
		delete(next, key)
	}
	table.Store(&next)
}

// Worker is one goroutine's share of the data path. Any number may send, and
// one may Receive.
type Worker struct {
	Tally tally.Counters
	// Egress is how it sends. The owner sets its Now before each batch.
	Egress link.Egress

	plane        *Plane
	ready        [][]byte // datagrams that the stream has put in order, from the next on
	next, cameIn int
	header       wire.Header
	nonce        [12]byte
	flow         Flow
	result       Result
}

// NewWorker returns a worker whose counts are part of the plane's.
func (p *Plane) NewWorker() *Worker {
	p.mu.Lock()
	defer p.mu.Unlock()
	w := &Worker{plane: p}
	w.Egress.Transmit, w.Egress.Tally = p.links.Network.Transmit, &w.Tally
	p.workers = append(p.workers, w)
	return w
}

// Totals sums the counts of all workers.
func (p *Plane) Totals() tally.Totals {
	p.mu.Lock()
	defer p.mu.Unlock()
	var t tally.Totals
	for _, w := range p.workers {
		t.Include(&w.Tally)
	}
	return t
}

// Emit sends a stamped datagram, in fragments if the path needs that.
func (w *Worker) Emit(nextHop *link.NextHop, datagram []byte, send func(link.Addr, []byte)) {
	nextHop.Emit(&w.Egress.Scratch, datagram, send)
}
