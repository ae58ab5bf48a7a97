package locserver

import (
	"slices"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/internal/core/lineage"
	"github.com/shar-mesh/shar/internal/core/rendezvous"
)

// choose is rendezvous hashing, salted by level. It returns the subcluster that
// comes nth for a key, counting round the list, and what remains of the copy
// number n. So copies part at the highest cluster that has enough subclusters.
func (s *Server) choose(key Key, level int, subs []shar.Station, n int) (sub shar.Station, rest int) {
	draw := rendezvous.For(uint64(key), level)
	var ceiling uint64
	for round := range n%len(subs) + 1 {
		var best uint64
		for _, other := range subs {
			score := draw.Weighted(other.ID, s.halvings[Subcluster{level, other.ID}])
			if score >= best && (round == 0 || score < ceiling) {
				sub, best = other, score
			}
		}
		ceiling = best
	}
	return sub, n / len(subs)
}

// SetHalvings says how often the share of records is halved for some subclusters in view. All
// members of a cluster must come to agree on it. Call it before SetPlace.
func (s *Server) SetHalvings(halvings map[Subcluster]int) { s.halvings = halvings }

// subclusters lists those of a cluster. A head and its deputy, which CD has side by side for a
// while, count as one.
func (s *Server) subclusters(c shar.Cluster) []shar.Station {
	subs := s.cfg.View.Subclusters(c)
	same := func(a, b shar.Station) bool { return lineage.Root(c.Level, a) == lineage.Root(c.Level, b) }
	for i := 1; i < len(subs); i++ {
		if same(subs[i-1], subs[i]) {
			return slices.CompactFunc(slices.Clone(subs), same)
		}
	}
	return subs
}

// toHome addresses a message to the home of a key at a site. The HID says where
// the site's cluster is.
func (s *Server) toHome(m Message, hid shar.HID) Message {
	m.Copy, m.Open = m.Site.Copy, m.Site.Cluster.Level+1
	if m.Site.top() {
		m.Open, hid = s.place.Top+1, nil
	}
	m.To = make(shar.HID, max(m.Open, len(hid)))
	if m.Open < len(hid) {
		copy(m.To[m.Open:], hid[m.Open:])
		m.To[m.Open] = m.Site.Cluster.Head
	}
	return m
}

// descend fills in the entries of To that this station can choose. It reports
// false if a cluster on the way has no subcluster at all.
func (s *Server) descend(m *Message) bool {
	for m.Open > 0 {
		cluster := m.To.Cluster(m.Open - 1)
		if !s.place.Member(cluster) {
			break
		}
		subs := s.subclusters(cluster)
		if len(subs) == 0 {
			return false
		}
		var sub shar.Station
		sub, m.Copy = s.choose(m.Key, cluster.Level, subs, m.Copy)
		m.Open--
		m.To = slices.Clone(m.To)
		m.To[m.Open], m.Life = sub.ID, 0
		if m.Open == 0 {
			m.Life = sub.Life
		}
		m.Guard.Level, m.Guard.Cost = dataforward.NewGuard().Level, dataforward.NewGuard().Cost
	}
	return true
}

// seat is what a station can tell, from its own clusters, of a copy's home.
type seat struct {
	// first is the last subcluster on the way to the home that the station can
	// see: the first that it is not in itself.
	first shar.Station
	level int
	// runnerUp is set if the way ends in the station's own level-0 cluster, and
	// first is then the home.
	runnerUp shar.Station
}

func (s *Server) seatOf(key Key, site Site) seat {
	hid := s.place.HID
	level, n := site.Cluster.Level, site.Copy
	if site.top() {
		level = len(hid) - 1
	} else if !site.covers(hid) {
		return seat{}
	}
	for ; ; level-- {
		subs := s.subclusters(hid.Cluster(level))
		if len(subs) == 0 {
			return seat{}
		}
		sub, rest := s.choose(key, level, subs, n)
		if level == 0 {
			next, _ := s.choose(key, 0, subs, n+1)
			return seat{first: sub, runnerUp: next}
		}
		if sub.ID != hid[level] {
			return seat{first: lineage.Root(level, sub), level: level}
		}
		n = rest
	}
}

// widest returns the lowest level at which our cluster holds the whole mesh.
// The top cluster often has a single subcluster.
func (s *Server) widest() int {
	level := len(s.place.HID) - 1
	for level > 0 && len(s.subclusters(s.place.HID.Cluster(level))) <= 1 {
		level--
	}
	return level
}

// sites lists where this station keeps copies under a key and where it looks for
// them, from the nearest outward. A shared key has only top copies, since one in a
// lower cluster would know only the owners in that cluster.
func (s *Server) sites(key Key) []Site {
	var sites []Site
	for level := 0; level < s.widest() && !key.shared(); level++ {
		sites = append(sites, Site{Cluster: s.place.HID.Cluster(level)})
	}
	for n := range topCopies {
		sites = append(sites, Site{Copy: n})
	}
	return sites
}
