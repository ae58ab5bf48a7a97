package multicast

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/ip/addr"
	"github.com/shar-mesh/shar/internal/ip/ippacket"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/locserver"
)

var theGroup, plan = netip.MustParseAddr("239.1.2.3"), addr.Default()

// fakeMesh is node 1, in a group of the nodes up to last.
type fakeMesh struct {
	directory.Mesh
	mu      sync.Mutex
	last    shar.ID
	dead    shar.ID
	queries int
	copies  map[shar.ID]int
	counts  tally.Totals
}

func (*fakeMesh) Self() shar.ID                                  { return 1 }
func (*fakeMesh) Announce(locserver.Key, []byte) <-chan struct{} { return nil }
func (f *fakeMesh) HasSession(id shar.ID) bool                   { return id != f.dead }
func (f *fakeMesh) Count(c tally.Counter, n int)                 { f.counts[c] += uint64(n) }

// Query loses its first answer.
func (f *fakeMesh) Query(context.Context, locserver.Key) (records []directory.Record) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.queries++
	for id := shar.ID(1); id <= f.last && f.queries > 1; id++ {
		records = append(records, directory.Record{Owner: shar.Station{ID: id, Life: 1}})
	}
	return records
}

func (f *fakeMesh) Send(_ []byte, to ...shar.ID) []shar.ID {
	for _, id := range to {
		f.copies[id]++
	}
	return slices.DeleteFunc(slices.Clone(to), f.HasSession)
}

func inGroup(t *testing.T, f *fakeMesh, test func(s *Service, send func(count int, every time.Duration))) {
	synctest.Test(t, func(t *testing.T) {
		f.copies = map[shar.ID]int{}
		s := Join(t.Context(), f, plan, []netip.Addr{theGroup})
		test(s, func(count int, every time.Duration) {
			for range count {
				s.Send(ippacket.Echo{}.Packet(plan.IPv4(1), theGroup))
				time.Sleep(every)
			}
		})
	})
}

func TestAnIdleGroupAsksNothing(t *testing.T) {
	f := &fakeMesh{last: 3}
	inGroup(t, f, func(s *Service, _ func(int, time.Duration)) {
		if time.Sleep(24 * time.Hour); s.Members(theGroup) != 2 || f.queries != 2 {
			t.Errorf("it knows %d members, after %d queries", s.Members(theGroup), f.queries)
		}
	})
}

func TestMembersBeyondTheLimitAreCounted(t *testing.T) {
	f := &fakeMesh{last: MaxOthers + 4}
	inGroup(t, f, func(_ *Service, send func(int, time.Duration)) {
		if send(2, time.Second); len(f.copies) != MaxOthers || f.counts != (tally.Totals{tally.LimitMembers: 6}) {
			t.Errorf("%d members got copies, and the counts are %v", len(f.copies), f.counts)
		}
	})
}

func TestBeyondTheRateWholePacketsAreDroppedAndCounted(t *testing.T) {
	f := &fakeMesh{last: 11}
	inGroup(t, f, func(_ *Service, send func(int, time.Duration)) {
		send(10_000, time.Millisecond)
		const want = (10*copiesPerSecond + copyBurst) / 10
		if got := f.copies[2]; got < want-1 || got > want || f.copies[11] != got || f.counts[tally.LimitMulticast] != uint64(10_000-got) {
			t.Errorf("the copies are %v, and the counts %v", f.copies, f.counts)
		}
	})
}

func TestADeadMemberIsTriedEverLessOftenUntilItIsHeard(t *testing.T) {
	f := &fakeMesh{last: 3, dead: 3}
	inGroup(t, f, func(s *Service, send func(int, time.Duration)) {
		send(3600, time.Second)
		tried := f.copies[3]
		if f.copies[2] != 3600 || tried > 120 || s.Members(theGroup) != 1 {
			t.Errorf("the copies in an hour are %v", f.copies)
		}
		if s.Accept(3, netip.MustParseAddr("239.9.9.9")) || !s.Accept(3, theGroup) {
			t.Error("only our own groups are to be accepted")
		}
		if send(1, 0); f.copies[3] != tried+1 {
			t.Error("a member that was heard got no copy")
		}
	})
}

func TestOnlyOurOwnPacketsForOurGroupsLeave(t *testing.T) {
	f := &fakeMesh{last: 2}
	inGroup(t, f, func(s *Service, _ func(int, time.Duration)) {
		s.Send([]byte{0x45})
		s.Send(ippacket.Echo{}.Packet(plan.IPv4(9), theGroup))
		s.Send(ippacket.Echo{}.Packet(plan.IPv4(1), netip.MustParseAddr("239.9.9.9")))
		if want := (tally.Totals{tally.DropMalformed: 1, tally.DropForeignSource: 1, tally.DropMulticast: 1}); len(f.copies) != 0 || f.counts != want {
			t.Errorf("the copies are %v, and the counts %v", f.copies, f.counts)
		}
	})
}

func TestWhatIsNoGroupIsRefused(t *testing.T) {
	for _, text := range []string{"", "10.0.0.1", "239.1.2.3:1900", "ff02::fb%eth0", "ff01::1", "::ffff:239.1.2.3", "239.0.0.0/8"} {
		if _, err := ParseGroup(text); err == nil {
			t.Errorf("%q was taken", text)
		}
	}
}
