package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/shar-mesh/shar"
)

// This file follows the thesis claim by claim. Its worked example is in
// testdata/thesis.

// eachShakenMesh calls check on quiet meshes that have been through some faults.
func eachShakenMesh(t *testing.T, setting string, check func(*testing.T, *run)) {
	t.Helper()
	large(t)
	for seed := 1; seed <= 3; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			text := fmt.Sprintf("topology geo:50\nfanout 3\nseed %d\n%s\nsplit\nkill top\nwait 20s\nheal all\nstart it\nsettle", seed, setting)
			r, _, err := play(t, parse(t, text), Options{})
			if err != nil {
				t.Fatal(err)
			}
			check(t, r)
		})
	}
}

// Lemma 1: the shortest paths to a set of stations can share one tree. So each
// path that a station sends on is the link to a neighbour, followed by exactly
// the path that the neighbour has.
func TestLemma1PathsExtendTheNeighborsPaths(t *testing.T) {
	eachShakenMesh(t, "", func(t *testing.T, r *run) {
		paths := map[string][]shar.Station{}
		for _, i := range r.Live() {
			for _, route := range r.Station(i).Routes() {
				paths[fmt.Sprint(r.Station(i).Self(), route.Cluster, route.Subcluster)] = route.Path
			}
		}
		for _, i := range r.Live() {
			for _, route := range r.Station(i).Routes() {
				if len(route.Path) == 0 {
					continue
				}
				if next, ok := paths[fmt.Sprint(route.Path[0], route.Cluster, route.Subcluster)]; !ok || !slices.EqualFunc(next, route.Path[1:], func(a, b shar.Station) bool {
					return a == b || b.ID == 0 // the next hop may have abridged it
				}) {
					t.Fatalf("%v has the path %v, and its next hop %v", r.ID(i), route.Path, next)
				}
			}
		}
	})
}

// Lemma 2: within a tagged set, each station comes to know the shortest path
// that stays inside the set. The oracle computes just those.
func TestLemma2PathsAreShortestWithinTheirCluster(t *testing.T) {
	eachShakenMesh(t, "eager", func(t *testing.T, r *run) {
		if err := r.CheckOracle(); err != nil {
			t.Fatal(err)
		}
	})
}

// Lemma 3: every station chooses a head for each level below the highest rank.
func TestLemma3EveryLevelHasAHead(t *testing.T) {
	eachShakenMesh(t, "", func(t *testing.T, r *run) {
		for _, i := range r.Live() {
			hid := r.Station(i).HID()
			if len(hid) != r.TopRank()+1 {
				t.Fatalf("the HID %v does not reach rank %d", hid, r.TopRank())
			}
			for level, head := range hid[1:] {
				if _, ok := r.Station(i).HeadCost(level); !ok || head.Rank(r.World.Fanout) <= level {
					t.Fatalf("the HID %v has no head at level %d", hid, level)
				}
			}
		}
	})
}

// Lemma 4: every cluster ends up connected, however lazily heads are chosen.
func TestLemma4ClustersAreConnected(t *testing.T) {
	eachShakenMesh(t, "", func(t *testing.T, r *run) {
		members := map[shar.Cluster][]int{}
		for _, i := range r.Live() {
			for _, c := range r.Station(i).Place().Members {
				members[c] = append(members[c], i)
			}
		}
		for c, all := range members {
			reached := all[:1:1]
			for k := 0; k < len(reached); k++ {
				for _, i := range all {
					if r.Works(reached[k], i) && !slices.Contains(reached, i) {
						reached = append(reached, i)
					}
				}
			}
			if len(reached) != len(all) {
				t.Fatalf("cluster %v has %d members, of which %d are connected", c, len(all), len(reached))
			}
		}
	})
}

// The checks can fail: a station that keeps a head that is not the nearest breaks
// the oracle's rule, and one that has not heard of a cut has a dead route.
func TestTheChecksCatchABrokenRule(t *testing.T) {
	for want, text := range map[string]string{
		"its HID is 1/10, and the oracle's [1 20]": "fanout 10\nlink 1 10 5\nlink 1 20 4\nstop 20\nstart 1\nsettle\nstart 20\nsettle\nexpect oracle",
		"over the dead link":                       "topology ring:4\ncut 1 2\nexpect delivered",
		"which is dead or out of reach":            "topology line:2\nkill 2\nexpect delivered",
	} {
		if _, _, err := play(t, parse(t, text), Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got the error %v, want one with %q", err, want)
		}
	}
}
