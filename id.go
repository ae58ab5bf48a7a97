// Package shar holds the names that every part of the mesh uses: the ID of
// a station and its hierarchical address, the HID (thesis chapter 4).
package shar

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// ID names a station. Zero is reserved for the head of the top cluster.
type ID uint32

// DefaultFanout is the expected cluster size, the thesis's N.
const DefaultFanout = 16

// MaxRank bounds a rank, and so the height of the hierarchy. Only a fanout
// below 4 can reach it.
const MaxRank = 15

// ParseID reads an ID written in decimal.
func ParseID(s string) (ID, error) {
	n, err := strconv.ParseUint(s, 10, 32)
	if err != nil || n == 0 {
		return 0, fmt.Errorf("%q is not a node ID: use a whole number from 1 to 4294967295", s)
	}
	return ID(n), nil
}

// String writes the ID in decimal.
func (id ID) String() string { return strconv.FormatUint(uint64(id), 10) }

// Rank is the number of times that fanout divides the ID. A station of rank r
// heads one cluster at each level below r.
func (id ID) Rank(fanout int) int {
	if id == 0 || fanout < 2 {
		return 0
	}
	rank := 0
	for n, f := uint64(id), uint64(fanout); n%f == 0 && rank < MaxRank; n /= f {
		rank++
	}
	return rank
}

// HID is a hierarchical address: a station's ID, then its head at level 0, at
// level 1, and so on. Entry i names a subcluster of a level-i cluster. The top
// cluster is left out.
type HID []ID

// Equal reports whether the two addresses are the same.
func (h HID) Equal(other HID) bool { return slices.Equal(h, other) }

// String writes the address as "2/10/100".
func (h HID) String() string {
	parts := make([]string, len(h))
	for i, id := range h {
		parts[i] = id.String()
	}
	return strings.Join(parts, "/")
}

// Station names one life of a station: its ID, and a random number drawn at
// start. Versions count within a life, so a restart needs no clock and no
// saved state.
type Station struct {
	ID   ID
	Life uint32
}

// Compare orders stations by ID, then by life.
func (s Station) Compare(other Station) int {
	return cmp.Or(cmp.Compare(s.ID, other.ID), cmp.Compare(s.Life, other.Life))
}

// Cluster names a cluster by its level and its head. The top cluster has the
// head 0.
type Cluster struct {
	Level int
	Head  ID
}

// Cluster returns the cluster at a level of the address. Past the last head it
// is the top cluster.
func (h HID) Cluster(level int) Cluster {
	if level+1 < len(h) {
		return Cluster{level, h[level+1]}
	}
	return Cluster{Level: level}
}
