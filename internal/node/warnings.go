package node

import (
	"fmt"
	"slices"
	"time"

	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/tally"
)

const (
	// limitShownFor is how long a limit stays in the status after it was last met,
	// and the least time between two log lines about it.
	limitShownFor = 5 * time.Minute
	maxRefusals   = 5 // shown in the status
	// A caller is warned of after oneWayHellos, which take about 5 s.
	oneWayHellos = 8
	// aloneAfter outlasts the longest gap between an idle node's hellos.
	aloneAfter = 20 * time.Second
)

// AloneWarning is among the warnings of a node that has heard no hello.
const AloneWarning = "no other node has been heard: if one is running, see 'sudo shard doctor'; " +
	"a hotspot may drop multicast or isolate its clients, and then --peer with the other node's address may still link them"

// notice is a warning that stands until its cause is put right.
type notice int

const (
	noticeRedrawn notice = iota
	noticeIDNotStored
	noticeRevocationsNotStored
	noticeCount
)

type notices struct {
	standing [noticeCount]string
	limits   [tally.Count]struct {
		count           uint64
		metAt, loggedAt time.Duration
	}
}

// limitWarnings say what was refused, and what that suggests.
var limitWarnings = map[tally.Counter]string{
	tally.LimitNeighbors:  "more nodes are in range than this one can link with",
	tally.LimitHandshakes: "handshakes arrive faster than they are answered: a node may be flooding this one",
	tally.LimitBacklog:    "a neighbor fell too far behind with control messages, so some were dropped or its link was reset",
	tally.LimitRoutes:     "a neighbor announced more routes than this node holds, and its link was reset",
	tally.LimitRecords:    "other nodes asked this one to hold too many records",
	tally.LimitLookups:    "too many destinations are being looked up at once: a local program may be scanning the mesh",
	tally.LimitSessions:   "this node talks with too many others at once",
	tally.LimitQueue:      "too many packets are waiting for a route or a session",
	tally.LimitMembers:    "a multicast group has more members than get a copy: use it on fewer nodes",
	tally.LimitMulticast:  "a local program sends more multicast than the mesh carries: have it send less, or by unicast",
	tally.LimitControl:    "control datagrams arrive faster than they are read: a node may be flooding this one",
}

func limitWarning(c tally.Counter) string {
	return fmt.Sprintf("a limit was met (%s): %s", c.Cause(), limitWarnings[c])
}

// setNotice raises a warning and logs it, or with a nil error clears it.
func (n *Node) setNotice(which notice, err error) {
	n.notices.standing[which] = ""
	if err != nil {
		n.notices.standing[which] = err.Error()
		n.log.Warn(err.Error())
	}
}

// noteLimits finds the limits that were met since it last ran.
func (n *Node) noteLimits(now time.Duration, totals tally.Totals) {
	for c := range tally.Count {
		l := &n.notices.limits[c]
		if !c.IsLimit() || totals[c] == l.count {
			continue
		}
		l.count, l.metAt = totals[c], now
		if l.loggedAt == 0 || now-l.loggedAt >= limitShownFor {
			l.loggedAt = now
			n.log.Warn(limitWarning(c))
		}
	}
}

// Warnings lists all that an administrator should look at, the gravest first. It puts
// the owner's warnings about the host and the services in their place. Call it within Ask.
func (n *Node) Warnings(now time.Duration, host, services []string) []string {
	var list []string
	if n.station.Revoked() {
		list = append(list, RevokedWarning)
	}
	if clash, _ := n.station.DuplicateID(); clash {
		list = append(list, n.duplicateWarning())
	}
	for _, text := range n.notices.standing {
		if text != "" {
			list = append(list, text)
		}
	}
	list = slices.Concat(list, host, n.peers.report(now), n.unanswered(now), services)
	refusals := n.station.Links.Refusals(now)
	for _, r := range refusals[:min(len(refusals), maxRefusals)] {
		list = append(list, fmt.Sprintf("node %d at %s is heard, but cannot be linked with: %s", r.ID, r.Addr.To.Addr(), r.Reason))
	}
	if more := len(refusals) - maxRefusals; more > 0 {
		list = append(list, fmt.Sprintf("%d more nodes are heard, but cannot be linked with: see 'shard neighbors'", more))
	}
	n.noteLimits(now, n.Totals())
	for c := range tally.Count {
		if at := n.notices.limits[c].metAt; at != 0 && now-at < limitShownFor {
			list = append(list, limitWarning(c))
		}
	}
	return list
}

// unanswered warns of callers that do not hear this node, and of a node that has never
// heard anyone. Neither is logged, since both are worked out only when asked for.
func (n *Node) unanswered(now time.Duration) (list []string) {
	for _, neighbor := range n.station.Links.Neighbors(now) {
		for _, p := range neighbor.Paths {
			called := p.Addr.Interface == 0 || p.Addr.Local.IsValid()
			if called && neighbor.State == link.OneWay && p.Hellos >= oneWayHellos && len(list) < maxRefusals {
				list = append(list, fmt.Sprintf("node %d calls from %s, but does not hear the answers: check the route back to it, and that UDP port %d may leave",
					neighbor.Station.ID, p.Addr.To, n.socket.Port()))
			}
		}
	}
	if now >= aloneAfter && len(n.interfaces) > 0 && len(n.opts.Peers) == 0 && n.Totals()[tally.HellosHeard] == 0 {
		list = append(list, AloneWarning)
	}
	return list
}
