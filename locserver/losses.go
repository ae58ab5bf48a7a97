package locserver

import (
	"maps"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/pace"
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
	// survivorWait is how long the members of a lost cluster get to speak up.
	survivorWait = 2 * time.Second

	rememberNotice = 2 * time.Minute
	maxNotices     = 4096
	maxLost        = 256
)

type watch struct {
	// seen has, for each level that this station heads, the subclusters that
	// have been in its cluster since the last review.
	seen     [][]shar.Station
	losses   []*loss
	reportAt time.Duration

	// The level-0 cluster that this station was last settled in, and its size.
	was     shar.HID
	wasSize int

	notices map[notice]time.Duration
}

type loss struct {
	Subcluster
	at        time.Duration
	gone      bool // false while only survivors have spoken of it
	size      int
	survivors []shar.ID
}

type notice struct {
	from  shar.Station
	token uint32
}

// observe notes the subclusters of the clusters that this station heads.
func (s *Server) observe() {
	w, hid := &s.watch, s.place.HID
	level := 0
	for ; level+1 < len(hid) && hid[level+1] == hid[0]; level++ {
		if level == len(w.seen) {
			w.seen = append(w.seen, nil)
		}
		for _, sub := range s.cfg.View.Subclusters(hid.Cluster(level)) {
			if i, known := slices.BinarySearchFunc(w.seen[level], sub, shar.Station.Compare); !known {
				w.seen[level] = slices.Insert(w.seen[level], i, sub)
			}
		}
	}
	w.seen = w.seen[:level]
}

func (s *Server) reviewLosses() {
	w, hid := &s.watch, s.place.HID
	for level, seen := range w.seen {
		subs := s.cfg.View.Subclusters(hid.Cluster(level))
		for _, sub := range seen {
			if !slices.Contains(subs, sub) && !s.cfg.View.Moved(level, sub) {
				l := s.loss(Subcluster{level, sub.ID})
				l.gone, l.at = true, s.now
				w.reportAt = pace.Earlier(w.reportAt, s.now+survivorWait)
			}
		}
		w.seen[level] = slices.Clone(subs)
	}
	if len(w.was) > 2 && w.was[1] != w.was[2] && w.was.Cluster(0) != hid.Cluster(0) {
		// The life of the head above is not known, so any will do.
		above := append(shar.HID{w.was[2], w.was[2]}, w.was[2:]...)
		s.send(Message{Kind: Survivor, To: above, Lost: []Subcluster{{1, w.was[1]}}, Count: w.wasSize})
	}
	w.was, w.wasSize = hid, len(s.cfg.View.Subclusters(hid.Cluster(0)))
}

func (s *Server) loss(sub Subcluster) *loss {
	w := &s.watch
	w.losses = slices.DeleteFunc(w.losses, func(l *loss) bool {
		return s.now-l.at > pairWindow || (!l.gone && s.now-l.at > maxSettle+survivorWait)
	})
	for _, l := range w.losses {
		if l.Subcluster == sub {
			return l
		}
	}
	l := &loss{Subcluster: sub, at: s.now}
	if len(w.losses) < maxNotices {
		w.losses = append(w.losses, l)
	}
	return l
}

func (s *Server) onSurvivor(m *Message) {
	l := s.loss(m.Lost[0])
	l.size = max(l.size, m.Count)
	if !slices.Contains(l.survivors, m.From[0]) && len(l.survivors) < maxOwners {
		l.survivors = append(l.survivors, m.From[0])
	}
}

// onlyHeadLost reports whether every other member of a level-0 cluster has been
// heard from. They hand over what the head held, from their mirrors.
func (l *loss) onlyHeadLost() bool {
	return l.Level == 1 && len(l.survivors) > 0 && len(l.survivors) >= l.size-1
}

func (s *Server) reportLosses() {
	w := &s.watch
	w.reportAt = 0
	stations := 0
	for _, l := range w.losses {
		if l.gone && l.Level == 0 && s.now-l.at <= pairWindow {
			stations++
		}
	}
	var lost []Subcluster
	w.losses = slices.DeleteFunc(w.losses, func(l *loss) bool {
		switch {
		case !l.gone || (l.Level == 0 && stations < 2):
			return false
		case l.Level > 0 && s.now < l.at+survivorWait:
			w.reportAt = pace.Earlier(w.reportAt, l.at+survivorWait)
			return false
		case !l.onlyHeadLost():
			lost = append(lost, l.Subcluster)
		}
		return true
	})
	for part := range slices.Chunk(lost, maxLost) {
		s.onLost(Message{Kind: Lost, From: s.place.HID, FromLife: s.cfg.Self.Life, Token: s.nextToken(), Lost: part})
	}
}

func (s *Server) onLost(m Message) {
	w, id := &s.watch, notice{shar.Station{ID: m.From[0], Life: m.FromLife}, m.Token}
	if _, known := w.notices[id]; known {
		return
	}
	maps.DeleteFunc(w.notices, func(_ notice, t time.Duration) bool { return s.now-t > rememberNotice })
	if len(w.notices) >= maxNotices || len(m.Lost) > maxLost {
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
			if slices.ContainsFunc(m.Lost, func(sub Subcluster) bool {
				return sub.Level >= 0 && sub.Level < len(r.home) && r.home[sub.Level] == sub.ID
			}) {
				s.register(p, r)
			}
		}
	}
}
