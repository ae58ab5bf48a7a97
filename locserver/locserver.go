// Package locserver is LS, the Location Server (thesis chapter 9). It turns an
// ID into a HID with no flood: a station's record is kept at homes that anyone
// can find from the ID alone, by choosing a subcluster, going there, and
// choosing again.
//
// A location has one home in each cluster of its owner's HID and three in the top
// cluster, and each home has a mirror. Queries start in the lowest cluster and
// widen. Homes hand records on when the hierarchy shifts.
//
// A Server is a state machine with no sockets, clock or goroutines.
package locserver

import (
	"slices"
	"sync"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/internal/core/pace"
)

const (
	topCopies = 3

	// LS acts once its view has been still for settle, or at the latest
	// maxSettle after it began to move.
	settle    = 300 * time.Millisecond
	maxSettle = 3 * time.Second
	// On a busy medium it waits settleDelays queueing delays more: two batches of routing.
	settleDelays = 16

	// The refresh only keeps records from expiring, and expiry only frees the
	// records of stations that are gone. Neither repairs anything.
	refreshEvery = 12 * time.Hour
	expireAfter  = 30 * time.Hour
)

// Limits on what other stations can make a server hold.
const (
	// MaxData bounds a record's Data.
	MaxData = 1024

	maxRecords = 1 << 14 // the busiest home of 100,000 stations has about 200
	maxOwners  = 1024    // under one shared key
	maxOwned   = 256     // of one owner
	maxAnswer  = 32
	maxPending = 1 << 15
	maxLookups = 512
)

// View is what LS needs of CD.
type View interface {
	Subclusters(shar.Cluster) []shar.Station
}

// Config sets a server up. Sign and Verify are nil without an authority.
type Config struct {
	Self   shar.Station
	View   View
	Sign   func(*Record) []byte
	Verify func(*Record) bool
	// Secret is random, and new for each life. Without an authority it lets a home tell this
	// station's own versions from those that others make in its name. It may be nil.
	Secret []byte
	// CloneKey is shared by copies of one identity, which prove that in Output.Clones. It may be nil.
	CloneKey []byte
}

// Output is the work that a server leaves for its station.
type Output struct {
	Forward   []Message // to send on toward their To
	Flood     []Message // to send to every neighbour
	Results   []Result
	Changed   []Key          // shared keys under which another station's record changed
	Twins     []shar.Station // other lives with our ID that have just proved to be alive
	Clones    []shar.Station // those of the Twins that have our CloneKey
	Refused   int            // messages that were malformed or forged
	Unproven  int            // those of them that Verify refused
	OverLimit int            // things that there was no room for

	lent *[]Message // where Forward came from
}

var spareLists = sync.Pool{New: func() any { return new([]Message) }}

func (o *Output) forward(m *Message) {
	if o.lent == nil {
		o.lent = spareLists.Get().(*[]Message)
		o.Forward = *o.lent
	}
	o.Forward = append(o.Forward, *m)
}

// Release lets any server use the memory of Forward again. It is optional, and saves
// a relay most of its garbage. No copy of the Output may be used afterwards.
func (o *Output) Release() {
	if o.lent != nil {
		clear(o.Forward)
		*o.lent = o.Forward[:0]
		spareLists.Put(o.lent)
		o.Forward, o.lent = nil, nil
	}
}

// Server is one station's LS.
type Server struct {
	cfg      Config
	place    clusterform.Place
	halvings map[Subcluster]int
	out      Output
	local    []Message // for this station itself
	token    uint32
	now      time.Duration

	hop, queueing time.Duration

	movedAt, stillFrom, reviewAt time.Duration

	origin  origin
	home    home
	outbox  outbox
	lookups []*lookup
	watch   watch
}

// New returns a server that holds nothing. It registers the station's location
// once SetPlace has been called and the view has settled.
func New(cfg Config) *Server {
	s := &Server{cfg: cfg, place: clusterform.Place{HID: shar.HID{cfg.Self.ID}}}
	s.home.records, s.home.byOwner = map[Key][]*holding{}, map[shar.ID]int{}
	s.watch.passed, s.watch.acted = pace.Limiter{Every: passEvery, Burst: passBurst}, pace.Limiter{Every: actEvery, Burst: actBurst}
	s.origin.published = []*publication{{record: Record{Key: Key(cfg.Self.ID), Owner: cfg.Self}}}
	return s
}

// SetPlace gives LS the outputs of CF. Call it also when the View has changed.
func (s *Server) SetPlace(now time.Duration, p clusterform.Place) {
	s.now, s.place, s.watch.movedAt = now, p, now
	if s.reviewAt == 0 {
		s.movedAt = now
	}
	s.stillFrom, s.reviewAt = now, min(now+settle, s.movedAt+maxSettle)
}

// Postpone has the server wait until a later time before it acts on the last
// SetPlace, though never long after the view began to move.
func (s *Server) Postpone(until time.Duration) {
	s.reviewAt = max(s.reviewAt, min(until, s.movedAt+maxSettle))
}

// SetDelay says how long one hop there and back now takes, and how much of that is spent
// in queues. The server waits for answers, and for its view to settle, accordingly.
func (s *Server) SetDelay(hop, queueing time.Duration) { s.hop, s.queueing = hop, queueing }

// settledAt is when the view may be acted on, if the medium stays as it is. News travels
// more slowly there, so a view that is still may yet be about to move.
func (s *Server) settledAt() time.Duration {
	slow := s.hop + settleDelays*s.queueing
	return min(s.stillFrom+settle+slow, s.movedAt+maxSettle+4*slow)
}

// reviewSoon asks for a review without putting off one that is due.
func (s *Server) reviewSoon() {
	if s.reviewAt == 0 {
		s.movedAt, s.reviewAt = s.now, s.now+settle
	}
}

// Deadline returns when Tick must next run.
func (s *Server) Deadline() time.Duration {
	due := s.origin.refreshAt
	for _, t := range [...]time.Duration{s.reviewAt, s.outbox.due, s.origin.jumpAt, s.watch.reportAt, s.watch.actAt, s.home.dropAt} {
		due = pace.Earlier(due, t)
	}
	for _, l := range s.lookups {
		due = pace.Earlier(due, l.due)
	}
	return due
}

func (s *Server) due(t time.Duration) bool { return pace.Due(t, s.now) }

// Tick does what is due.
func (s *Server) Tick(now time.Duration) {
	s.now = now
	if s.due(s.origin.refreshAt) {
		s.refresh()
	}
	if s.due(s.origin.jumpAt) {
		s.jump()
	}
	if s.due(s.home.dropAt) {
		s.home.dropAt = 0
		s.reviewSoon()
	}
	if at := s.settledAt(); s.due(s.reviewAt) && at > now {
		s.reviewAt = min(at, now+settle)
	}
	if s.due(s.reviewAt) {
		s.reviewAt = 0
		// A HID that stops short of the top is about to change.
		if len(s.place.HID) == s.place.Top+1 {
			s.endBackoffs()
			s.reviewOwn()
			s.reviewHeld()
			s.reviewLosses()
		}
	}
	if s.due(s.watch.reportAt) {
		s.reportLosses()
	}
	if s.due(s.watch.actAt) {
		s.registerLost()
	}
	s.retry()
	s.advanceLookups()
}

// Receive takes a message from a neighbour.
func (s *Server) Receive(now time.Duration, m Message) {
	s.now = now
	switch {
	case !m.wellFormed():
		s.out.Refused++
	case m.Kind == Lost:
		s.onLost(m)
	default:
		s.route(m)
	}
}

// Drain returns the work that has gathered. Call it after every other method.
func (s *Server) Drain() Output {
	for len(s.local) > 0 {
		m := s.local[0]
		s.local = s.local[1:]
		s.handle(m)
	}
	s.local = nil
	out := s.out
	s.out = Output{}
	return out
}

// route takes a message as far down toward its home as our clusters allow.
func (s *Server) route(m Message) {
	switch {
	case !s.descend(&m):
	case m.Open == 0 && m.To[0] == s.cfg.Self.ID && (m.Life == 0 || m.Life == s.cfg.Self.Life),
		m.Kind == Survivor && m.To[0] == s.head().ID:
		s.local = append(s.local, m)
	default:
		s.out.forward(&m)
	}
}

// send starts a message of our own on its way.
func (s *Server) send(m Message) {
	m.From, m.FromLife, m.Guard = s.place.HID, s.cfg.Self.Life, dataforward.NewGuard()
	s.route(m)
}

func (s *Server) reply(to *Message, m Message) {
	m.To, m.Life, m.Token = to.From, to.FromLife, to.Token
	s.send(m)
}

// toOwner addresses a message to the station that a record is about.
func toOwner(r *Record, m Message) Message {
	m.To, m.Life = r.HID, r.Owner.Life
	return m
}

func (s *Server) handle(m Message) {
	// A home may still hold a record whose owner has been revoked since. That must not
	// spoil the rest of its answer.
	if proven := s.proven(m.Records); len(proven) < len(m.Records) {
		s.out.Unproven++
		if s.out.Refused++; m.Kind != Answer {
			return
		}
		m.Records = proven
	}
	switch m.Kind {
	case Register, Mirror:
		s.onRegister(&m)
	case Deregister:
		s.onDeregister(&m)
	case Ack:
		s.onAck(&m)
	case Conflict:
		s.reply(&m, Message{Kind: Ack})
		s.onOtherLife(&m.Records[0])
	case Rehomed:
		s.reply(&m, Message{Kind: Ack})
		s.onRehomed(&m)
	case Query:
		s.onQuery(&m)
	case Answer:
		s.onAnswer(&m)
	case Changed:
		s.reply(&m, Message{Kind: Ack})
		s.out.Changed = append(s.out.Changed, m.Key)
	case Survivor:
		s.onSurvivor(&m)
	case Challenge, Twin:
		s.onChallenge(&m)
	}
}

// proven returns the records that Verify accepts.
func (s *Server) proven(records []Record) []Record {
	if s.cfg.Verify == nil {
		return records
	}
	return slices.DeleteFunc(slices.Clone(records), func(r Record) bool { return !s.cfg.Verify(&r) })
}

func (s *Server) nextToken() uint32 {
	s.token++
	return s.token
}
