package groups

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/shar-mesh/shar"
)

const crewSize = 50

// crew is a group of watches on a clock of their own. Members above reach are cut off.
type crew struct {
	ctx     context.Context
	watches [crewSize + 1]*watch

	mu            sync.Mutex
	reach         shar.ID
	roundTrip     time.Duration
	pings, alarms int
}

// view is the crew as one member has it.
type view struct {
	*crew
	self shar.ID
}

func (v view) present() (ids []shar.ID) {
	for id := shar.ID(1); id <= crewSize; id++ {
		if id != v.self {
			ids = append(ids, id)
		}
	}
	return ids
}

func (v view) carry(to shar.ID, count *int) (roundTrip time.Duration, arrives bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	*count++
	return v.roundTrip, v.self > v.reach == (to > v.reach)
}

func (v view) ping(id shar.ID) bool {
	wait, arrives := v.carry(id, &v.pings)
	if !arrives {
		wait = maxGap
	}
	return sleep(v.ctx, wait) && arrives
}

func (v view) send(to shar.ID, message []byte) {
	if _, arrives := v.carry(to, &v.alarms); arrives {
		v.watches[to].hearAlarm(v.ctx, message)
	}
}

func (view) resync(shar.ID) {}

func withCrew(t *testing.T, test func(*testing.T, *crew)) {
	synctest.Test(t, func(t *testing.T) {
		c := &crew{ctx: t.Context(), reach: crewSize}
		for id := shar.ID(1); id <= crewSize; id++ {
			c.watches[id] = newWatch(id, view{c, id})
		}
		for _, w := range c.watches[1:] {
			go w.run(c.ctx)
		}
		test(t, c)
	})
}

// pass lets time go by, and returns what was sent in it.
func (c *crew) pass(d time.Duration, reach shar.ID, roundTrip time.Duration) (pings, alarms int) {
	c.mu.Lock()
	c.reach, c.roundTrip, c.pings, c.alarms = reach, roundTrip, 0, 0
	c.mu.Unlock()
	time.Sleep(d)
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.pings, c.alarms
}

func (c *crew) expect(t *testing.T, reach shar.ID) {
	t.Helper()
	for _, w := range c.watches[1 : reach+1] {
		for _, id := range w.group.present() {
			if w.isSilent(id) != (id > reach) {
				t.Fatalf("with %d in reach, member %d is wrong about %d", reach, w.self, id)
			}
		}
	}
}

func TestDeathsSplitsAndReturnsAreSeenInBoundedTime(t *testing.T) {
	for reach, limit := range map[shar.ID]time.Duration{crewSize - 1: 24 * time.Second, crewSize / 2: 47 * time.Second, 1: 42 * time.Second} {
		withCrew(t, func(t *testing.T, c *crew) {
			if pings, alarms := c.pass(10*watchInterval, crewSize, time.Millisecond); pings > 10*crewSize || alarms > 0 {
				t.Errorf("%d pings and %d alarms at rest", pings, alarms)
			}
			c.pass(limit, reach, time.Millisecond)
			c.expect(t, reach)
			c.pass(2*watchInterval, crewSize, time.Millisecond)
			c.expect(t, crewSize)
		})
	}
}

func TestSlowPathsAreWaitedFor(t *testing.T) {
	withCrew(t, func(t *testing.T, c *crew) {
		const slow = 9 * time.Second
		c.pass(time.Minute, crewSize, slow)
		if pings, alarms := c.pass(10*(watchInterval+slow), crewSize, slow); pings > 11*crewSize || alarms > 0 {
			t.Errorf("%d pings and %d alarms", pings, alarms)
		}
		c.expect(t, crewSize)
	})
}

func TestFalseAlarmsCostOnePingAndKillNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := &crew{ctx: t.Context(), reach: crewSize}
		w := newWatch(1, view{c, 1})
		for range 10 {
			for _, alarm := range [][]byte{nil, {version}, {version, 0, 0, 3}, {version + 1, 0, 0, 0, 3}, {version, 0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 9, 9}} {
				w.hearAlarm(c.ctx, alarm)
			}
			time.Sleep(doubtAgain / 20)
		}
		time.Sleep(time.Minute)
		synctest.Wait()
		if c.pings != 1 || w.isSilent(2) {
			t.Errorf("%d pings, and silent are %v", c.pings, w.silent)
		}
	})
}
