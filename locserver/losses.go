package locserver

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/lineage"
	"github.com/shar-mesh/shar/internal/core/pace"
)

// A mirror saves the records of one dead home. A split can take a home and its
// mirror at once, deep inside a cluster where the owners cannot see it. The
// head above them does see it, and names what was lost to the whole mesh; each
// owner knows where its homes are, and registers again if one was there.
//
// That notice is the only message that floods, so it is kept for when records
// may really be lost: not for one station, not for a subcluster that moved, and
// not for a level-0 cluster that lost nobody but its head.
const (
	// pairWindow is how far apart two deaths may be noticed and still have come
	// together: an idle link is found dead only when a hello is missed.
	pairWindow = time.Minute
	// survivorWait is how long the members of a lost cluster get to speak up. On a busy medium they
	// wait longer for a deputy before they leave it, so they get survivorDelays queueing delays more.
	survivorWait, survivorDelays = 2 * time.Second, 16

	rememberNotice = 2 * time.Minute
	maxNotices     = 4096
	maxLost        = 256
	// Any member can make a notice. So a station passes on one in passEvery, and registers
	// again for them once in actEvery, after a burst of each.
	passEvery, passBurst = time.Second, 64
	actEvery, actBurst   = 20 * time.Second, 3
)

type watch struct {
	// seen has, for each level, the subclusters of this station's cluster at the last review.
	seen [][]shar.Station
	// vanished has those that lately left a cluster which this station does not head. Its head
	// may have gone at the same time, and this station be about to take its place.
	vanished []vanished
	losses   []*loss
	reportAt time.Duration

	// The station's HID at that review, and the size of its level-0 cluster.
	was     shar.HID
	wasSize int

	notices       map[notice]time.Duration
	passed, acted pace.Limiter
	actAt         time.Duration
	movedAt       time.Duration // when the view last changed
}

type vanished struct {
	from shar.Cluster
	sub  shar.Station
	at   time.Duration
}

type loss struct {
	Subcluster
	at        time.Duration
	gone      bool // false while only survivors have spoken of it
	reported  bool // it is kept, since the next station to go may be its partner
	size      int
	life      uint32 // of its head, once it is gone
	survivors []shar.Station
}

type notice struct {
	from  shar.Station
	token uint32
}

// reviewLosses compares the clusters that this station heads with how they were
// at the last review, and speaks up if the station has itself left a cluster.
func (s *Server) reviewLosses() {
	w, hid, head := &s.watch, s.place.HID, s.head().ID
	rank := 0
	for rank+1 < len(hid) && hid[rank+1] == head {
		rank++
	}
	seen := make([][]shar.Station, len(hid)-1)
	for level := range seen {
		seen[level] = s.subclusters(hid.Cluster(level))
	}
	inView := func(level int, sub shar.Station) bool {
		return slices.ContainsFunc(seen[level], func(now shar.Station) bool { return lineage.Root(level, now) == lineage.Root(level, sub) })
	}
	for level, before := range w.seen[:min(len(seen), len(w.seen))] {
		for _, sub := range before {
			if !inView(level, sub) && len(w.vanished) < maxNotices {
				w.vanished = append(w.vanished, vanished{w.was.Cluster(level), sub, s.now})
			}
		}
	}
	w.vanished = slices.DeleteFunc(w.vanished, func(v vanished) bool {
		switch level := v.from.Level; {
		case s.now-v.at > keepSeen || level >= len(seen) || v.from != hid.Cluster(level) || inView(level, v.sub):
		case level >= rank:
			return false
		default:
			l := s.loss(Subcluster{level, v.sub.ID})
			l.gone, l.life, l.at = true, v.sub.Life, s.now
			w.reportAt = pace.Earlier(w.reportAt, s.now+survivorWait)
		}
		return true
	})
	// A deputy from outside a cluster cannot tell what has gone with its head, and gives all of it up.
	for level := rank; s.place.Acting.ID != 0 && level > 0; level-- {
		if w.was.Cluster(level-1) != hid.Cluster(level-1) {
			l := s.loss(Subcluster{level, head})
			l.gone, l.at = true, s.now
			w.reportAt = pace.Earlier(w.reportAt, s.now+survivorWait)
			break
		}
	}
	if left := w.was.Cluster(rank); left != hid.Cluster(rank) {
		s.speakUp(Subcluster{rank, head}, 1)
		if rank == 0 && left.Head != w.was.Cluster(1).Head {
			s.speakUp(Subcluster{1, left.Head}, w.wasSize)
		}
	}
	w.seen, w.was, w.wasSize = seen, hid, len(s.subclusters(hid.Cluster(0)))
}

// head returns the name that this station heads clusters under.
func (s *Server) head() shar.Station { return cmp.Or(s.place.Acting, s.cfg.Self) }

// speakUp tells the head above a subcluster that this station, which was one of
// size in it, is still in reach. It repeats that until it has counted: the head may miss
// the subcluster only later, or be a deputy that has yet to take over.
func (s *Server) speakUp(sub Subcluster, size int) {
	if was := s.watch.was; sub.Level+1 < len(was) {
		head := append(slices.Repeat(was[sub.Level+1:sub.Level+2], sub.Level+1), was[sub.Level+1:]...)
		s.post(Message{Kind: Survivor, To: head, Lost: []Subcluster{sub}, Count: size}, nil, noticeTries, nil)
	}
}

func (s *Server) loss(sub Subcluster) *loss {
	w := &s.watch
	w.losses = slices.DeleteFunc(w.losses, func(l *loss) bool {
		return s.now-l.at > pairWindow || (!l.gone && s.now-l.at > maxSettle+survivorWait)
	})
	for _, l := range w.losses {
		if l.Subcluster == sub {
			if l.reported {
				*l = loss{Subcluster: sub, at: s.now} // it has come back since
			}
			return l
		}
	}
	l := &loss{Subcluster: sub, at: s.now}
	if len(w.losses) < maxNotices {
		w.losses = append(w.losses, l)
	}
	return l
}

func (s *Server) inView(sub Subcluster) bool {
	return sub.Level >= 0 && slices.ContainsFunc(s.subclusters(s.place.HID.Cluster(sub.Level)),
		func(seen shar.Station) bool { return seen.ID == sub.ID })
}

// onSurvivor ignores word of a subcluster that is still in view. A station that left
// it while it stood says nothing of what it holds when it falls.
func (s *Server) onSurvivor(m *Message) {
	sub := m.Lost[0]
	if s.inView(sub) {
		return
	}
	s.reply(m, Message{Kind: Ack})
	l := s.loss(sub)
	l.size = max(l.size, m.Count)
	if from := (shar.Station{ID: m.From[0], Life: m.FromLife}); !slices.Contains(l.survivors, from) && len(l.survivors) < maxOwners {
		l.survivors = append(l.survivors, from)
	}
}

// harmless reports whether the subcluster has only moved, or lost only its head.
// Either way its members hand over what it held, the head's from their mirrors.
// A head that has restarted is no survivor.
func (l *loss) harmless() bool {
	n := 0
	for _, s := range l.survivors {
		if s.ID != l.ID || s.Life == l.life {
			n++
		}
	}
	return n > 0 && n >= l.size-1
}

func (s *Server) reportLosses() {
	w := &s.watch
	w.reportAt = 0
	w.losses = slices.DeleteFunc(w.losses, func(l *loss) bool { return l.gone && (l.harmless() || s.now-l.at > pairWindow) })
	wait := min(survivorWait+survivorDelays*s.queueing, pairWindow/2)
	ripe := func(l *loss) bool { return l.gone && s.now >= l.at+wait }
	stations := 0
	for _, l := range w.losses {
		if ripe(l) && l.Level == 0 {
			stations++
		} else if l.gone && !ripe(l) {
			w.reportAt = pace.Earlier(w.reportAt, l.at+wait)
		}
	}
	var lost []Subcluster
	for _, l := range w.losses {
		if ripe(l) && !l.reported && (l.Level > 0 || stations >= 2) {
			l.reported = true
			lost = append(lost, l.Subcluster)
		}
	}
	for part := range slices.Chunk(lost, maxLost) {
		from := append(shar.HID{s.head().ID}, s.place.HID[1:]...)
		s.onLost(Message{Kind: Lost, From: from, FromLife: s.head().Life, Token: s.nextToken(), Lost: part})
	}
}

func (s *Server) onLost(m Message) {
	w, id := &s.watch, notice{shar.Station{ID: m.From[0], Life: m.FromLife}, m.Token}
	if _, known := w.notices[id]; known {
		return
	}
	maps.DeleteFunc(w.notices, func(_ notice, t time.Duration) bool { return s.now-t > rememberNotice })
	// A subcluster that has been in view all along has lost nothing.
	m.Lost = slices.DeleteFunc(slices.Clone(m.Lost), func(sub Subcluster) bool { return s.now-w.movedAt > keepSeen && s.inView(sub) })
	if len(m.Lost) == 0 {
		return
	}
	if len(w.notices) >= maxNotices || len(m.Lost) > maxLost || !w.passed.Allow(s.now) {
		s.out.OverLimit++
		return
	}
	if w.notices == nil {
		w.notices = map[notice]time.Duration{}
	}
	w.notices[id] = s.now
	s.out.Flood = append(s.out.Flood, m)
	for _, p := range s.origin.published {
		for _, r := range p.copies {
			if slices.ContainsFunc(m.Lost, func(sub Subcluster) bool { return sub.held(r.home, m.From[0]) }) {
				if r.lost = true; w.actAt == 0 {
					w.actAt = w.acted.Reserve(s.now)
				}
			}
		}
	}
}

// held reports whether a home lay in the subcluster, if that is one which the head may speak for:
// its own, or one in a cluster of its own.
func (sub Subcluster) held(home shar.HID, head shar.ID) bool {
	return sub.Level >= 0 && sub.Level < len(home) && home[sub.Level] == sub.ID &&
		(sub.ID == head || home.Cluster(sub.Level).Head == head)
}

// registerLost registers again wherever a home is said to be lost.
func (s *Server) registerLost() {
	s.watch.actAt = 0
	for _, p := range s.origin.published {
		for _, r := range p.copies {
			if r.lost {
				r.lost = false
				s.register(p, r)
			}
		}
	}
}
