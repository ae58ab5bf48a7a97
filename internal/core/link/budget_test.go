package link

import (
	"testing"
	"time"
)

const idleRTT = 2 * time.Millisecond

// queuedBy returns a budget that has seen a steady queueing delay, up to the time 1 s.
func queuedBy(delay time.Duration) *budget {
	b := new(budget)
	for range 50 {
		b.observe(time.Second, idleRTT+noise+delay, idleRTT)
	}
	return b
}

func TestABudgetAllowsAFewDatagramsInEachQueueingDelay(t *testing.T) {
	for _, c := range []struct {
		delay              time.Duration
		size, fewest, most int
	}{
		{0, 100, 1000, 1000},
		{100 * time.Millisecond, 100, 40, 45},
		{100 * time.Millisecond, 1400, 13, 16},
		{500 * time.Millisecond, 100, 8, 13},
	} {
		b, sent := queuedBy(c.delay), 0
		for now := time.Second; now < 2*time.Second; now += time.Millisecond {
			if b.spend(now, c.size) {
				sent++
			}
		}
		if sent < c.fewest || sent > c.most {
			t.Errorf("with a delay of %v, %d datagrams of %d bytes went in a second", c.delay, sent, c.size)
		}
	}
}

func TestOneLateAnswerIsNoQueueButTwoAre(t *testing.T) {
	b := queuedBy(0)
	for late := range 2 {
		if b.observe(time.Second, time.Second, idleRTT); (b.delay(time.Second) > 0) != (late == 1) {
			t.Errorf("after %d late answers the delay is %v", late+1, b.delay(time.Second))
		}
	}
}

func TestADelayFadesWithoutSamples(t *testing.T) {
	b := queuedBy(100 * time.Millisecond)
	if first := b.delay(time.Second); b.delay(2*time.Second) != first/2 || b.delay(1000*time.Hour) != 0 {
		t.Errorf("%v becomes %v in a second", first, b.delay(2*time.Second))
	}
}

func TestACrowdIsGuessedAtOnlyBeforeTheFirstSample(t *testing.T) {
	fresh, measured := new(budget), queuedBy(0)
	fresh.expectCrowd(time.Second, 60)
	measured.expectCrowd(time.Second, 60)
	if fresh.delay(time.Second) != 60*budgetFrames*quickestFrame || measured.delay(time.Second) != 0 {
		t.Errorf("the delays are %v and %v", fresh.delay(time.Second), measured.delay(time.Second))
	}
}

func TestOnlyASlowCrowdIsPacedAtRest(t *testing.T) {
	for _, c := range []struct {
		stations int
		rtt      time.Duration
		paced    bool
	}{{14, 7 * time.Millisecond, true}, {2, 7 * time.Millisecond, false}, {500, 450 * time.Microsecond, false}} {
		b, now := budget{stations: c.stations}, time.Hour
		b.observe(time.Second, c.rtt, c.rtt)
		sent := 0
		for sent < 100 && b.spend(now, 100) {
			sent++
		}
		if (sent < 100) != c.paced || (b.timeout(now, c.rtt) > retryGap) != c.paced {
			t.Errorf("%+v: %d datagrams leave at once, and the timeout is %v", c, sent, b.timeout(now, c.rtt))
		}
	}
}

func TestTheFloorOfPacingLiftsWhileNoQueueShowsAndComesBackAfterARest(t *testing.T) {
	b := &budget{stations: 600}
	sentIn := func(from time.Duration, answered bool) (sent int) {
		for now := from; now < from+time.Second; now += 100 * time.Microsecond {
			if b.spend(now, 100) {
				if sent++; answered {
					b.observe(now, idleRTT, idleRTT)
				}
			}
		}
		return sent
	}
	b.observe(1, idleRTT, idleRTT)
	if busy, rested := sentIn(time.Second, true), sentIn(4*time.Second, false); busy < 5000 || rested > 200 {
		t.Errorf("%d datagrams went in a second with prompt answers, and %d after a rest with none", busy, rested)
	}
}
