// Package station wires the five modules to the links below and the sessions
// above. The daemon and the simulator both run it.
//
// A Station is a state machine with no sockets, clock or goroutines, and one
// goroutine owns it. The owner passes the time to every call, as a duration
// above 0 that never falls. After any call or batch of calls it calls Tick, and
// then again no later than Deadline. Data datagrams do not come here: they go to
// a worker of the station's Plane, on any goroutine.
package station

import (
	"crypto/cipher"
	"crypto/sha256"
	"io"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterdiscovery"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/core/ribout"
	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/core/session"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/locserver"
	"github.com/shar-mesh/shar/pathfind"
)

// Host is the world around a station.
type Host interface {
	link.Network
	// Wake asks for a Tick. The data path calls it, so it must not block.
	Wake()
	// Undeliverable gives back an IP packet whose destination cannot be reached.
	Undeliverable(packet []byte)
}

// Source gives random numbers and random bytes.
type Source interface {
	rand.Source
	io.Reader
}

// Config sets a station up.
type Config struct {
	ID     shar.ID
	Name   string
	Mesh   string
	Fanout int
	// Keys are the mesh keys, and Credentials the station's part in a mesh with an
	// authority. With neither, the mesh is open.
	Keys        [][32]byte
	Credentials *secure.Credentials
	// Seed starts the station's randomness. A daemon draws it anew at each start.
	Seed [32]byte
	// Entropy gives the ephemeral keys. A daemon gives crypto/rand, so that nothing in memory
	// leads to past keys. Without it they follow from the seed, as a simulation needs.
	Entropy io.Reader
	// CloneKey is a secret that copies of one state directory share.
	CloneKey []byte
	// Source takes the place of Seed in a test that replays captured datagrams.
	Source Source
	// Cipher takes the place of secure.NewCipher in a simulation, whose stations share the results.
	Cipher func(key [32]byte) (cipher.AEAD, error)
	// Eager turns laziness off: the station always takes the nearest head.
	Eager bool
	// Bond has data use all the good paths to a neighbour at once.
	Bond bool
	Host Host
	Log  *slog.Logger

	// The rest are optional, and are called from within Tick.

	// OnDuplicateID says that another live station has this ID.
	OnDuplicateID func()
	// OnOverslept says that the process seems to have been frozen.
	OnOverslept func()
	// OnRevoked says that Revocations has grown.
	OnRevoked func()
	// OnChanged says that another station's record has changed, under a shared key
	// that this one has published under.
	OnChanged func(locserver.Key)
}

// Station is one node of the mesh.
type Station struct {
	// Links is for the owner's calls about interfaces, peers and sleep, for every
	// datagram that is not data, and for Stop.
	Links *link.Manager
	Plane *plane.Plane

	cfg  Config
	self shar.Station
	now  time.Duration
	// dueAt is the deadline as of the last Tick, and lateAt when one was last missed.
	dueAt, lateAt time.Duration
	trust         *secure.Trust
	worker        *plane.Worker
	sessions      *session.Manager

	pf *pathfind.Finder
	cf *clusterform.Former
	cd *clusterdiscovery.Discoverer
	ls *locserver.Server

	neighbors []neighbor // by link
	hub       bool
	ribOut    *ribout.Hub // until the flush after it has been one
	flushAt   time.Duration
	flushedAt time.Duration
	// linkedAt is when the first link opened, and movedAt when the last did or the place changed.
	linkedAt, movedAt time.Duration
	weighAt           time.Duration
	bornAt            time.Duration
	echoUntil         time.Duration // see echoPerHop
	placeAt           time.Duration // when CD gets its first place; 0 after that
	revision          uint64        // of CD, as LS last saw it
	stale             bool          // the plane's routes are out of date
	parking           parking
	requeued          [][]byte // messages of LS that waited for a link which failed
	queries           map[uint32]func([]locserver.Record)
	duplicate         duplicate
	deputy            deputy

	w     wire.Writer
	r     wire.Reader
	batch wire.Routing
}

// New returns a station with no interfaces.
func New(now time.Duration, cfg Config) *Station {
	source := cfg.Source
	if source == nil {
		source = rand.NewChaCha8(cfg.Seed)
	}
	random, entropy := rand.New(source), cfg.Entropy
	if entropy == nil {
		entropy = source
	}
	secret := sha256.Sum256(append([]byte("shar location\x00"), cfg.Seed[:]...))
	cfg.Seed = [32]byte{}
	s := &Station{
		cfg: cfg, now: now, flushAt: now, bornAt: now, placeAt: now + placeStill,
		self:    shar.Station{ID: cfg.ID, Life: 1 + random.Uint32N(1<<32-1)},
		trust:   secure.New(cfg.Mesh, cfg.Fanout, cfg.Keys, cfg.Credentials, entropy),
		queries: map[uint32]func([]locserver.Record){},
	}
	if cfg.Cipher != nil {
		s.trust.Cipher = cfg.Cipher
	}
	s.pf = pathfind.New(s.self)
	s.pf.SetAbridging(true)
	s.cf = clusterform.New(s.self, cfg.ID.Rank(cfg.Fanout), !cfg.Eager, s.pf)
	if !cfg.Eager {
		s.cf.DrawTies()
	}
	for level := range shar.MaxRank + 1 {
		s.cf.SetWeight(level, clusterform.FullWeight)
	}
	s.cd = clusterdiscovery.New(s.pf)
	location := locserver.Config{Self: s.self, View: s.cd, Secret: secret[:], CloneKey: cfg.CloneKey}
	if cfg.Credentials != nil {
		location.Sign, location.Verify = s.signRecord, s.verifyRecord
	}
	s.ls = locserver.New(location)

	linkSetup := link.Config{
		Self: s.self, Name: cfg.Name, Mesh: cfg.Mesh, Fanout: cfg.Fanout, Trust: s.trust, Rand: random,
		Network: cfg.Host, Handler: (*linkHandler)(s), Log: cfg.Log, Wake: cfg.Host.Wake, Bond: cfg.Bond,
	}
	s.Links = link.New(linkSetup)
	s.Plane = plane.New(cfg.ID, s.Links, random.Uint64())
	s.worker = s.Plane.NewWorker()
	s.Links.Tally = &s.worker.Tally
	s.sessions = session.New(session.Config{
		Self: cfg.ID, BornAt: now, Name: cfg.Name, Trust: s.trust, Rand: random, Plane: s.Plane, Worker: s.worker,
		Publish: s.Publish, Undeliverable: cfg.Host.Undeliverable,
		RoundTrip: func() time.Duration { return s.Links.RoundTrip(s.now) },
		Delay:     func() time.Duration { return s.Links.Delay(s.now) },
		Lookup:    func(r locserver.Request) uint32 { return s.ls.Lookup(s.now, r) },
	})
	return s
}

func (s *Station) count(c tally.Counter, n int) { s.worker.Tally.AddN(c, n) }

// Tick does what is due, and sends what the calls before it have queued.
func (s *Station) Tick(now time.Duration) {
	s.now = now
	s.noteLateness()
	s.tickLinks()
	s.ls.SetDelay(s.Links.RoundTrip(now), s.Links.Delay(now))
	if pace.Due(s.flushAt, now) || pace.Due(s.placeAt, now) || pace.Due(s.cd.Deadline(), now) || pace.Due(s.cf.Deadline(), now) ||
		pace.Due(s.deputy.reviewAt, now) || pace.Due(s.weighAt, now) {
		s.flush()
	}
	if pace.Due(s.duplicate.checkAt, now) {
		s.checkDuplicate()
	}
	if pace.Due(s.parking.due, now) {
		s.unpark()
	}
	if pace.Due(s.ls.Deadline(), now) {
		s.ls.Tick(now)
	}
	for again := true; again; {
		s.sessions.Tick(now)
		again = s.drainLocation()
	}
	s.tickLinks()
	s.w.Release()
	s.dueAt = s.Deadline()
}

// Deadline returns when Tick must next run, or 0 for never.
func (s *Station) Deadline() time.Duration {
	due := pace.Earlier(s.flushAt, s.placeAt)
	for _, t := range [...]time.Duration{
		s.Links.Deadline(), s.cf.Deadline(), s.cd.Deadline(), s.ls.Deadline(), s.sessions.Deadline(), s.parking.due, s.duplicate.checkAt, s.deputy.reviewAt, s.weighAt,
	} {
		due = pace.Earlier(due, t)
	}
	return due
}

// Send takes a packet for which Worker.Flow found no route. It waits, in a bounded
// queue, for the lookup and the handshake.
func (s *Station) Send(now time.Duration, dst shar.ID, packet []byte) {
	s.now = now
	if dst != 0 && dst != s.self.ID {
		s.sessions.Send(now, dst, packet)
	}
}

// Handle takes an event from the worker that receives.
func (s *Station) Handle(now time.Duration, e plane.Event) {
	s.now = now
	if e.Kind == plane.NoRoute {
		s.park(e.Body, nil)
	} else {
		s.sessions.Handle(now, e)
	}
}

// Call pings a node, or with a hop above 0 asks who is that far along the way to
// it. An answer proves that the node is alive, and gives its HID.
func (s *Station) Call(now time.Duration, dst shar.ID, hop int, done func(session.Echo)) {
	s.now = now
	switch dst {
	case 0:
		done(session.Echo{Why: "no node has the ID 0"})
	case s.self.ID:
		done(session.Echo{From: s.HID(), Name: s.cfg.Name})
	default:
		s.sessions.Call(now, dst, hop, done)
	}
}
