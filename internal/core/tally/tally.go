// Package tally counts what a station does and drops.
package tally

import "sync/atomic"

// Counter names one count.
type Counter int

// What a station does.
const (
	HellosSent Counter = iota
	HelloBytesSent
	HellosHeard
	ControlBytesSent // every datagram that is neither a hello nor data
	LinksOpened
	LinksSuspected
	LinksClosed
	LinksReset
	RoutingSent // messages of PF, CF and CD, one for each neighbour
	RoutingBytesSent
	RoutingReceived
	RoutingChanges // records announced or withdrawn
	LocationSent   // messages of LS, one for each hop
	LocationBytesSent
	LocationReceived
	Lookups
	PacketsSent
	PacketsReceived
	PacketsForwarded
	Circled // packets that had too many setbacks; most go back to their source

	// Why it drops things.
	DropMalformed
	DropUnauthenticated
	DropReplay
	DropRefused
	DropAltered
	DropNoSession
	DropNoRoute
	DropCircling
	DropUnreachable
	DropMulticast
	DropForeignSource
	DropForeignDestination
	DropSendFailed
	DropUnnamedInterface
	DropOverItself
	DropRevoked // location records of a revoked node
	DropQueue   // by CoDel, or at the limit of a link's queue
	DropExpired // sent over one link too often, or for too long

	// The limits that it has met. Each is a drop as well.
	LimitNeighbors
	LimitHandshakes
	LimitBacklog
	LimitRoutes
	LimitRecords
	LimitLookups
	LimitSessions
	LimitQueue
	LimitControl
	LimitMembers   // copies of multicast for members beyond the limit
	LimitMulticast // packets beyond its rate

	// Count is the number of counters.
	Count
)

var causes = [Count]string{
	DropMalformed: "malformed", DropUnauthenticated: "unauthenticated", DropReplay: "replay", DropRefused: "refused",
	DropAltered: "altered", DropNoSession: "no_session", DropNoRoute: "no_route", DropCircling: "circling",
	DropUnreachable: "unreachable", DropMulticast: "multicast", DropForeignSource: "foreign_source",
	DropForeignDestination: "foreign_destination", DropSendFailed: "send_failed",
	DropUnnamedInterface: "unnamed_interface", DropOverItself: "over_itself", DropRevoked: "revoked", DropQueue: "queue", DropExpired: "expired",
	LimitNeighbors: "limit_neighbors", LimitHandshakes: "limit_handshakes", LimitBacklog: "limit_backlog",
	LimitRoutes: "limit_routes", LimitRecords: "limit_records", LimitLookups: "limit_lookups",
	LimitSessions: "limit_sessions", LimitQueue: "limit_queue", LimitControl: "limit_control",
	LimitMembers: "limit_members", LimitMulticast: "limit_multicast",
}

// Cause returns the name of a drop or a limit, and "" for any other counter.
func (c Counter) Cause() string { return causes[c] }

// IsLimit reports whether the counter is of a limit that was met.
func (c Counter) IsLimit() bool { return c >= LimitNeighbors }

// Counters is a set of counts. Each busy goroutine writes a set of its own, and
// any goroutine may read one.
type Counters struct{ counts [Count]atomic.Uint64 }

// Add counts one event.
func (s *Counters) Add(c Counter) { s.counts[c].Add(1) }

// AddN counts n events or bytes.
func (s *Counters) AddN(c Counter, n int) { s.counts[c].Add(uint64(n)) }

// Totals is the sum of some Counters.
type Totals [Count]uint64

// Include adds a set of counts to the totals.
func (t *Totals) Include(s *Counters) {
	for c := range t {
		t[c] += s.counts[c].Load()
	}
}

// Add adds other totals.
func (t *Totals) Add(other Totals) {
	for c, n := range other {
		t[c] += n
	}
}

// Get returns one count.
func (s *Counters) Get(c Counter) uint64 { return s.counts[c].Load() }
