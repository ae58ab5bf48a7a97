// Package link is the layer below SHAR. It finds neighbours by hellos, proves
// that each path to them works both ways, measures its cost, notices when it
// fails, and carries control messages reliably and in order. In a crowd it does all
// that with a few neighbours only, and it sends no faster than the medium carries.
//
// A Manager is a state machine with no sockets, clock or goroutines. The data
// path, on other goroutines, touches only Adjacency, NextHop and Keys.
package link

import (
	"bytes"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/pathfind"
)

// Limits on what other nodes can make a manager hold.
const (
	maxNeighbors = 2048 // the largest hub on the community maps has about 600
	maxStrangers = 1024 // heard, but not yet linked
	maxPaths     = 8    // to one neighbour
	maxRefusals  = 32
)

// Addr is where a datagram comes from or goes to.
type Addr struct {
	// Interface is the index of a mesh interface, or 0 for a peer that is reached
	// across some IP network.
	Interface int
	// To is zero for the interface's multicast group.
	To netip.AddrPort
	// Local is our own end, where the host might otherwise answer from another address.
	Local netip.Addr
}

// Interface is an interface that hellos are sent on.
type Interface struct {
	Index    int
	MTU      int
	Wireless bool
}

// Radio is what the driver knows of a path. The zero Radio means nothing.
type Radio struct {
	// Airtime is what one frame costs, its retries and its chance of loss included.
	Airtime     time.Duration
	BitrateMbps float64
	SignalDBm   int
}

// Network is the world below. It must not keep a datagram after the call.
type Network interface {
	Transmit(to Addr, datagram []byte)
	// Radio is asked only about paths that are being probed.
	Radio(Addr) Radio
}

// Handler is the station above.
type Handler interface {
	Opened(l pathfind.Link, neighbor shar.Station, cost pathfind.Cost)
	// CostChanged gives Gone while the link is suspect.
	CostChanged(l pathfind.Link, cost pathfind.Cost)
	Closed(l pathfind.Link)
	// WasAway says that a neighbour may have given this station up while it saw
	// nothing amiss, as when it sleeps.
	WasAway(now time.Duration)
	// Message must not keep the message. An error resets the link.
	Message(l pathfind.Link, message []byte) error
	// NextHopsChanged says that Heard, or the NextHop of an Adjacency, now has another result.
	NextHopsChanged()
	// Salvage gives back data that may not have arrived. If it may also still be on its
	// way, waiting is the link that it was sent over, and it need not cross that again.
	Salvage(datagrams [][]byte, waiting *Adjacency)
	// Revocation takes what is said to be this station's own. Anyone may have sent it.
	Revocation(raw []byte)
	// Requeue gives back a message that waited for a link which has failed.
	Requeue(message []byte)
}

// Config sets a manager up.
type Config struct {
	Self    shar.Station
	Name    string
	Mesh    string
	Fanout  int
	Trust   *secure.Trust
	Rand    *rand.Rand
	Network Network
	Handler Handler
	Log     *slog.Logger
	Tally   *tally.Counters
	// Bond has data use all the good paths to a neighbour at once.
	Bond bool
	// Wake is called by the data path, on its own goroutine, when an idle link
	// starts to carry data. The owner then calls Tick. It must not block.
	Wake func()
}

// Manager is one station's links.
type Manager struct {
	Config
	now time.Duration
	due time.Duration // the first time that any neighbour has
	// A link that fails before wakingUntil is taken to have failed during sleep.
	departures  departures
	wakingUntil time.Duration

	interfaces []Interface
	peers      []netip.AddrPort
	hello      helloState
	refusals   []Refusal
	budgets    []*budget // of interfaces
	selection  selection

	neighbors    []*neighbor
	byStation    map[shar.Station]*neighbor
	turn         int         // the neighbour that is served first
	links        []*neighbor // by handle
	inbound      atomic.Pointer[map[uint32]*Keys]
	needsService atomic.Bool // some Adjacency has become busy

	newPaths, handshakes, answers, demands, revocations, complaints pace.Limiter

	w        wire.Writer
	r        wire.Reader
	out      []byte
	lastSent []byte // the copy that Send last made
	spent    int    // datagrams that a budget had room for
	egress   Egress
}

// New returns a manager with no interfaces.
func New(cfg Config) *Manager {
	m := &Manager{
		Config:      cfg,
		byStation:   map[shar.Station]*neighbor{},
		selection:   selection{heard: map[int]int{}},
		demands:     pace.Limiter{Every: 20 * time.Millisecond, Burst: 16},
		newPaths:    pace.Limiter{Every: 10 * time.Millisecond, Burst: maxNeighbors},
		handshakes:  pace.Limiter{Every: 5 * time.Millisecond, Burst: maxNeighbors},
		answers:     pace.Limiter{Every: time.Second, Burst: 8},
		revocations: pace.Limiter{Every: 100 * time.Millisecond, Burst: 16},
		complaints:  pace.Limiter{Every: 30 * time.Second, Burst: 8},
	}
	m.egress.Transmit = func(to Addr, datagram []byte) { m.Network.Transmit(to, datagram) }
	m.inbound.Store(&map[uint32]*Keys{})
	return m
}

// SetInterface adds an interface, or says that it has changed.
func (m *Manager) SetInterface(now time.Duration, iface Interface) {
	m.interfaces = append(slices.DeleteFunc(m.interfaces, func(i Interface) bool { return i.Index == iface.Index }), iface)
	// Paths outlast their interface, and one that has been away has a new budget.
	for _, n := range m.neighbors {
		for _, p := range n.paths {
			if p.addr.Interface == iface.Index {
				p.budget = m.budgetFor(iface.Index)
			}
		}
	}
	m.reprobe(now, func(p *endpoint) bool { return p.addr.Interface == iface.Index }, (*endpoint).suspect)
}

// RemoveInterface says that an interface can no longer be used.
func (m *Manager) RemoveInterface(now time.Duration, index int) {
	m.now = now
	m.interfaces = slices.DeleteFunc(m.interfaces, func(i Interface) bool { return i.Index == index })
	m.budgets = slices.DeleteFunc(m.budgets, func(b *budget) bool { return b.index == index })
	for _, n := range m.neighbors {
		for _, p := range n.paths {
			if p.addr.Interface == index {
				p.fail(now)
				m.poke(n)
			}
		}
	}
}

// SetPeers names the stations to greet across IP networks.
func (m *Manager) SetPeers(now time.Duration, peers []netip.AddrPort) {
	m.now, m.peers = now, slices.Clone(peers)
	m.resetHellos()
}

// Resume says that the machine has slept, so that nothing known can be trusted.
func (m *Manager) Resume(now time.Duration) {
	m.wakingUntil = now + waking
	m.reprobe(now, func(*endpoint) bool { return true }, (*endpoint).confirm)
}

// reprobe greets everyone, and probes the paths to adjacent neighbours that match.
func (m *Manager) reprobe(now time.Duration, match func(*endpoint) bool, probe func(*endpoint, time.Duration)) {
	m.now = now
	m.resetHellos()
	for _, n := range m.neighbors {
		for _, p := range n.paths {
			if n.adjacent && match(p) {
				probe(p, now)
				m.poke(n)
			}
		}
	}
}

// Suspect probes a station now, if it is adjacent: another has given its link to it up.
func (m *Manager) Suspect(now time.Duration, s shar.Station) {
	m.now = now
	if n := m.byStation[s]; n != nil && n.adjacent && n.active != nil {
		n.active.confirm(now)
		m.poke(n)
	}
}

// Send queues a control message on an open link, ahead of all that Queue has taken.
func (m *Manager) Send(l pathfind.Link, message []byte) {
	// Most messages go to every neighbour in turn, and one copy serves them all.
	if !bytes.Equal(message, m.lastSent) {
		m.lastSent = bytes.Clone(message)
	}
	n := m.links[l]
	n.channel.write(m.lastSent)
	m.poke(n)
}

// Queue is Send for a message that may wait, or be dropped if too many do. It replaces
// a waiting one of the same topic, unless that is 0.
func (m *Manager) Queue(l pathfind.Link, class Class, topic uint64, message []byte) {
	n := m.links[l]
	if !n.channel.queue.add(class, topic, slices.Clone(message)) {
		m.Tally.Add(tally.LimitBacklog)
	}
	m.poke(n)
}

// Receive takes a datagram that is not data. It may change the datagram.
func (m *Manager) Receive(now time.Duration, from Addr, datagram []byte) {
	m.now = now
	if b := m.findBudget(from.Interface); b != nil {
		b.hear(now)
	}
	kind := byte(0)
	if len(datagram) > wire.PrefixSize && len(datagram) <= wire.MaxDatagram {
		kind = datagram[0]
	}
	switch kind {
	case wire.DatagramHello:
		m.onHello(from, datagram)
	case wire.DatagramInit:
		m.onInit(from, datagram)
	case wire.DatagramResponse:
		m.onResponse(from, datagram)
	case wire.DatagramSealed:
		m.onSealed(from, datagram)
	case wire.DatagramRevoked:
		if m.revocations.Allow(now) {
			m.Handler.Revocation(datagram[1:])
		}
	default:
		m.Tally.Add(tally.DropMalformed)
	}
}

// Deadline returns when Tick must next run, or 0.
func (m *Manager) Deadline() time.Duration {
	if m.needsService.Load() {
		return m.now
	}
	return pace.Earlier(m.due, pace.Earlier(m.hello.at, m.selection.at))
}

// poke has a neighbour served at the next Tick.
func (m *Manager) poke(n *neighbor) { n.due, m.due = m.now, m.now }

// Tick does what is due, and sends what was queued.
func (m *Manager) Tick(now time.Duration) {
	m.now = now
	if m.needsService.Load() {
		m.needsService.Store(false)
		for _, n := range m.neighbors {
			if n.adjacency.alarmed.Swap(false) || n.adjacency.busy.Load() {
				m.poke(n)
			}
		}
	}
	if pace.Due(m.selection.at, now) {
		m.selectAdjacencies()
	}
	if pace.Due(m.hello.at, now) {
		m.greet()
	}
	if pace.Due(m.due, now) {
		m.serveNeighbors()
	}
	m.releaseBuffers()
}

func (m *Manager) serveNeighbors() {
	m.due = 0
	forgotten := false
	// Whoever spends the budget goes last the next time.
	for i, first := 0, m.turn; i < len(m.neighbors); i++ {
		at := (first + i) % len(m.neighbors)
		n := m.neighbors[at]
		if pace.Due(n.due, m.now) && m.serve(n) {
			m.turn = at + 1
		}
		forgotten = forgotten || n.forgotten
		m.due = pace.Earlier(m.due, n.due)
	}
	if forgotten {
		m.neighbors = slices.DeleteFunc(m.neighbors, func(n *neighbor) bool { return n.forgotten })
	}
}

// Stop says goodbye to every neighbour, so that none waits for a timeout.
func (m *Manager) Stop() {
	for _, n := range m.neighbors {
		m.sayBye(n)
	}
}

// Distrust closes the links to revoked stations, and renews those that were made
// under a mesh key that is no longer listed.
func (m *Manager) Distrust(now time.Duration) {
	m.now = now
	for _, n := range m.neighbors {
		if n.pending != nil && m.Trust.Revoked(n.pending.Peer) {
			m.setKeys(&n.pending, nil)
		}
		switch {
		case n.keys == nil:
		case m.Trust.Revoked(n.keys.Peer):
			for _, p := range n.paths {
				m.tellRevoked(p.addr, m.Trust.RevocationOf(n.keys.Peer))
			}
			m.reset(n, secure.ErrRevoked)
		case !m.Trust.Accepts(n.keys.Peer.Key) && n.renewBy == 0:
			n.renewBy = now + renewWithin
			n.attempt.start(now, maxAttempts)
			m.poke(n)
		}
	}
	m.resetHellos()
}

func (m *Manager) iface(index int) (Interface, bool) {
	for _, i := range m.interfaces {
		if i.Index == index {
			return i, true
		}
	}
	return Interface{MTU: 1500}, index == 0
}
