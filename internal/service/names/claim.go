package names

import (
	"fmt"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/session"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/locserver"
)

const (
	// Notices of change are gathered for firstGather, and twice as long after each
	// check. That starts afresh once there has been none for calmAfter.
	firstGather, lastGather = time.Second, time.Minute
	calmAfter               = 5 * time.Minute
	// A check that got no answer is made again after 10, 30, 90 and 270 s.
	firstRetry, lastRetry = 10 * time.Second, 270 * time.Second
	// Recheck pings at gaps that grow fourfold, so that a monitor does not make it poll.
	firstRecheck, lastRecheck = 5 * time.Second, 30 * time.Minute
	// An answer of LS with this many records may have left some out.
	fullAnswer = 32
)

// Station is what a Claim needs of station.Station.
type Station interface {
	directory.Certifier
	Self() shar.Station
	Announce(now time.Duration, key locserver.Key, data []byte)
	Query(now time.Duration, r locserver.Request, done func([]locserver.Record))
	Call(now time.Duration, dst shar.ID, hop int, done func(session.Echo))
}

// Claim publishes this node's name, and finds out whether another node has it too.
// It sends only after a notice from LS or a call of Recheck, and has at most one
// query or ping under way.
//
// It is a state machine, owned by the station's owner. That calls Tick after each
// Wake and no later than Deadline, and then the station's Tick.
type Claim struct {
	Station Station
	Name    string
	// Wake asks for a Tick, and must not block. It is called within the station's.
	Wake func()

	started, contested bool
	noticed, asked     bool // since the last Tick
	// busy says that a check is under way, and then is its next step, once due.
	busy bool
	then func(now time.Duration)

	rival   shar.ID // that answered the last check, or 0
	crowded bool    // the last answer of LS was full

	checkAt, checkedAt        time.Duration
	gather, retry, recheckGap time.Duration
}

// Changed is for station.Config.OnChanged.
func (c *Claim) Changed(k locserver.Key) {
	if k == key(c.Name) {
		c.noticed, c.contested = true, true
		c.Wake()
	}
}

// Recheck says that someone has read the warning. Nothing else tells of a rival that
// died without a word.
func (c *Claim) Recheck() {
	if c.rival != 0 {
		c.asked = true
		c.Wake()
	}
}

// Warning is empty unless another node has the name.
func (c *Claim) Warning() string {
	switch {
	case c.rival == 0:
		return ""
	case c.crowded:
		return fmt.Sprintf("node %d has the name %s too, and many more have claimed it: give each node a name of its own", c.rival, c.Name)
	}
	return fmt.Sprintf("node %d has the name %s too, and it leads to node %d: give one of the two another name",
		c.rival, c.Name, min(c.rival, c.Station.Self().ID))
}

// Withdraw takes the claim back if others may be warning of it, and reports whether
// it did. No Tick may follow.
func (c *Claim) Withdraw(now time.Duration) bool {
	if c.contested {
		c.Station.Announce(now, key(c.Name), nil)
	}
	return c.contested
}

// Deadline returns when Tick must next run, or 0 for never.
func (c *Claim) Deadline() time.Duration {
	if c.busy {
		return 0
	}
	return c.checkAt
}

// Tick does what is due.
func (c *Claim) Tick(now time.Duration) {
	if !c.started {
		c.started = true
		c.Station.Announce(now, key(c.Name), []byte{claimVersion})
	}
	if c.noticed {
		if c.gather == 0 || now-c.checkedAt > calmAfter {
			c.gather = firstGather
		}
		// All claimants are told at once, so each adds up to as much again, by its incarnation.
		wait := c.gather + c.gather*time.Duration(c.Station.Self().Life%256)/256
		c.noticed, c.retry, c.checkAt = false, 0, pace.Earlier(c.checkAt, now+wait)
	}
	if then := c.then; then != nil {
		c.then = nil
		then(now)
	}
	switch {
	case c.busy:
	case pace.Due(c.checkAt, now):
		c.checkAt, c.gather, c.recheckGap = 0, min(2*c.gather, lastGather), firstRecheck
		c.query(now)
	case c.asked && c.rival != 0 && now-c.checkedAt >= c.recheckGap:
		c.recheckGap = min(4*c.recheckGap, lastRecheck)
		c.try(now, []shar.ID{c.rival}, c.query)
	}
	c.asked = false
}

func (c *Claim) resume(step func(now time.Duration)) {
	c.then = step
	c.Wake()
}

func (c *Claim) query(now time.Duration) {
	c.busy, c.checkedAt = true, now
	c.Station.Query(now, locserver.Request{Key: key(c.Name)}, func(found []locserver.Record) {
		rivals := slices.DeleteFunc(claimants(directory.Records(c.Station, found), c.Name),
			func(id shar.ID) bool { return id == c.Station.Self().ID })
		// An answer has at least our own record, so none means that the query was lost.
		lost := len(found) == 0
		if !lost {
			c.crowded = len(found) >= fullAnswer
		} else if c.rival != 0 {
			rivals = append(rivals, c.rival)
		}
		c.resume(func(now time.Duration) {
			c.try(now, rivals, func(now time.Duration) { c.conclude(now, 0, lost || len(rivals) > 0) })
		})
	})
}

// try pings rivals in turn until one answers under the name. If none does, it calls none.
func (c *Claim) try(now time.Duration, rivals []shar.ID, none func(now time.Duration)) {
	if c.busy = true; len(rivals) == 0 {
		none(now)
		return
	}
	c.Station.Call(now, rivals[0], 0, func(e session.Echo) {
		if e.From != nil && e.Name == c.Name {
			c.resume(func(now time.Duration) { c.conclude(now, rivals[0], false) })
		} else {
			c.resume(func(now time.Duration) { c.try(now, rivals[1:], none) })
		}
	})
}

func (c *Claim) conclude(now time.Duration, rival shar.ID, unsure bool) {
	c.busy, c.rival, c.checkedAt = false, rival, now
	if !unsure {
		c.retry = 0
	} else if c.retry < lastRetry {
		c.retry = max(3*c.retry, firstRetry)
		c.checkAt = pace.Earlier(c.checkAt, now+c.retry)
	}
}
