package groups

import (
	"cmp"
	"context"
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/shar-mesh/shar"
)

const (
	watchInterval = 12 * time.Second
	// A member is silent when it has answered none of watchTries pings, a gap apart.
	watchTries = 3
	// The gap allows for a lookup and a handshake, and grows with the round trip.
	minGap, maxGap = 2 * time.Second, 20 * time.Second
	// An alarm goes to one member after another, and twice round.
	alarmPace, alarmRounds = 20 * time.Millisecond, 2
	// widen is how many times more members are pinged when all before them were
	// silent. An alarm names at most maxNamed.
	widen, maxNamed = 4, 64
	// doubtAgain is the least time between two pings that alarms cause to one member.
	doubtAgain = watchTries * minGap
)

// watched is the group as a watch sees it.
type watched interface {
	// present lists the other members that memberlist takes for alive.
	present() []shar.ID
	// ping waits for an answer for at most maxGap.
	ping(shar.ID) (answered bool)
	send(to shar.ID, message []byte)
	// resync exchanges member lists.
	resync(shar.ID)
}

// watch notices deaths at a small part of the cost of memberlist's random probes.
// The members form a ring, and each pings only the next, so one session serves and
// the wait has a bound. It raises an alarm about a silent one, on which each member
// pings that one itself: nobody is taken for dead on another's word.
type watch struct {
	self  shar.ID
	group watched
	slots chan struct{} // one for each second opinion under way

	mu      sync.Mutex
	silent  map[shar.ID]bool
	doubted map[shar.ID]bool // awaiting a second opinion, or given one lately
	slowest time.Duration    // of the recent round trips
}

func newWatch(self shar.ID, group watched) *watch {
	return &watch{self: self, group: group, slots: make(chan struct{}, maxPings), silent: map[shar.ID]bool{}, doubted: map[shar.ID]bool{}}
}

// ring lists the others, starting with the next. Close IDs lie far apart on it, as
// they tend to go out of reach together.
func (w *watch) ring() []shar.ID {
	const golden = 0x9e3779b1
	ring := w.group.present()
	slices.SortFunc(ring, func(a, b shar.ID) int { return cmp.Compare(uint32(a-w.self)*golden, uint32(b-w.self)*golden) })
	return ring
}

func (w *watch) run(ctx context.Context) {
	for wait := rand.N(watchInterval); sleep(ctx, wait); wait = watchInterval {
		ring := w.ring()
		w.mu.Lock()
		maps.DeleteFunc(w.silent, func(id shar.ID, _ bool) bool { return !slices.Contains(ring, id) })
		silent := slices.Collect(maps.Keys(w.silent))
		w.mu.Unlock()
		if len(silent) > 0 {
			go w.recall(ctx, silent, ring[0])
		}
		w.walk(ctx, slices.DeleteFunc(ring, w.isSilent))
	}
}

// walk goes round the ring until a member answers, since silent ones watch nobody.
func (w *watch) walk(ctx context.Context, ring []shar.ID) {
	for n := 1; len(ring) > 0; n = min(n*widen, maxNamed) {
		some := ring[:min(n, len(ring))]
		var pings sync.WaitGroup
		for _, id := range some {
			pings.Go(func() { w.check(ctx, id, watchTries, watchTries) })
			sleep(ctx, alarmPace)
		}
		pings.Wait()
		gone := slices.DeleteFunc(slices.Clone(some), func(id shar.ID) bool { return !w.isSilent(id) })
		if len(gone) > 0 {
			go w.raiseAlarm(ctx, gone)
		}
		if ring = ring[len(some):]; len(gone) < len(some) {
			return
		}
	}
}

// recall pings one of the silent. If it is back, the others may be too.
func (w *watch) recall(ctx context.Context, silent []shar.ID, next shar.ID) {
	if !w.ping(silent[rand.N(len(silent))]) {
		return
	}
	for _, id := range silent {
		if w.isSilent(id) {
			w.doubt(ctx, id)
		}
	}
	if slices.Contains(silent, next) {
		w.group.resync(next) // It has missed the gossip, and may have a suspicion to refute.
	}
}

// check sends up to tries pings, and takes the member for silent after some gaps.
// An answer that comes later still undoes that.
func (w *watch) check(ctx context.Context, id shar.ID, tries, gaps int) {
	waiting, answered := context.WithCancel(ctx)
	defer answered()
	for n := range gaps {
		if n < tries {
			go func() {
				if w.ping(id) {
					answered()
				}
			}()
		}
		if !sleep(waiting, w.gap()) {
			return
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.silent[id] = true
}

func (w *watch) ping(id shar.ID) bool {
	sent := time.Now()
	if !w.group.ping(id) {
		return false
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.slowest = max(time.Since(sent), w.slowest*3/4)
	delete(w.silent, id)
	return true
}

func (w *watch) gap() time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	return min(max(w.slowest*3/2, minGap), maxGap)
}

// raiseAlarm sends the version, and then each ID in four bytes.
func (w *watch) raiseAlarm(ctx context.Context, gone []shar.ID) {
	alarm := []byte{version}
	for _, id := range gone {
		alarm = binary.BigEndian.AppendUint32(alarm, uint32(id))
	}
	for range alarmRounds {
		for _, id := range slices.DeleteFunc(w.ring(), w.isSilent) {
			if !sleep(ctx, alarmPace) {
				return
			}
			w.group.send(id, alarm)
		}
		if !sleep(ctx, w.gap()) || !slices.ContainsFunc(gone, w.isSilent) {
			return
		}
	}
}

// hearAlarm does not wait, and does not keep the message.
func (w *watch) hearAlarm(ctx context.Context, alarm []byte) {
	if len(alarm)%4 != 1 || alarm[0] != version || len(alarm)/4 > maxNamed {
		return
	}
	present := w.group.present()
	for named := range slices.Chunk(alarm[1:], 4) {
		if id := shar.ID(binary.BigEndian.Uint32(named)); slices.Contains(present, id) && !w.isSilent(id) {
			w.doubt(ctx, id)
		}
	}
}

// doubt gets a second opinion, from one ping.
func (w *watch) doubt(ctx context.Context, id shar.ID) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.doubted[id] {
		return
	}
	w.doubted[id] = true
	go func() {
		w.slots <- struct{}{}
		again := time.Now().Add(doubtAgain)
		if ctx.Err() == nil {
			w.check(ctx, id, 1, 2)
		}
		<-w.slots
		sleep(ctx, time.Until(again))
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.doubted, id)
	}()
}

func (w *watch) isSilent(id shar.ID) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.silent[id]
}

// forget is for a member of which memberlist has news.
func (w *watch) forget(id shar.ID) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.silent, id)
}

// sleep reports whether the time passed before the context ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
