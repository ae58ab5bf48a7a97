package link_test

import (
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/stationtest"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
)

func TestALinkGetsNewKeysAfterFourBillionDatagrams(t *testing.T) {
	for sender := range 2 { // the end that starts handshakes, and the one that must ask
		m, _, _ := stationtest.Pair()
		from, to := m.Nodes[sender], m.Nodes[1-sender]
		first := 0 // packets under the old keys
		indexes := map[uint32]bool{}
		m.Passes = func(id, _ shar.ID, d []byte) bool {
			if id == from.Self().ID && wire.InStream(d[0]) {
				index, _ := wire.Prefix(d)
				if indexes[index] = true; len(indexes) == 1 {
					first++
				}
			}
			return true
		}
		from.Links.PretendSent(1<<32 - 100)
		for i := range 300 {
			from.Send(to.Self().ID, stationtest.Packet(i, 40))
			m.Run(10 * time.Millisecond)
		}
		if len(indexes) != 2 || first < 100 || first > 150 {
			t.Errorf("%d sets of keys were used, the first for %d packets", len(indexes), first)
		}
		if closed := from.Count(tally.LinksClosed) + to.Count(tally.LinksClosed); len(to.Delivered) != 300 || closed != 0 {
			t.Errorf("%d of 300 packets were delivered, and %d links closed", len(to.Delivered), closed)
		}
	}
}

// countInits drops the datagrams of one type that one station sends, and counts the Inits.
func countInits(m *stationtest.Mesh, sender shar.ID, dropped byte) *int {
	inits := new(int)
	m.Passes = func(from, _ shar.ID, d []byte) bool {
		if d[0] == wire.DatagramInit {
			*inits++
		}
		return from != sender || d[0] != dropped
	}
	return inits
}

// backsOff checks the Inits of the second ten minutes in which a link cannot open.
func backsOff(t *testing.T, sender shar.ID, dropped byte, most int) {
	t.Helper()
	m := stationtest.New(2)
	inits := countInits(m, sender, dropped)
	m.Run(10 * time.Minute)
	*inits = 0
	if m.Run(10 * time.Minute); *inits > most {
		t.Errorf("%d Inits in ten minutes, want at most %d", *inits, most)
	}
	m.Passes = nil
	if m.Run(3 * time.Minute); m.Nodes[0].Count(tally.LinksOpened) != 1 {
		t.Error("the link did not open once it worked")
	}
}

// Both ends get keys, and neither an answer to its probes. The wait grows to 128 s.
func TestALinkThatFailsItsTrialIsTriedLessOftenButStillTried(t *testing.T) {
	backsOff(t, 2, wire.DatagramSealed, 10)
}

func TestALinkThatWasResetStaysClosedForASecond(t *testing.T) {
	for sender := range 2 {
		m, a, _ := stationtest.Pair()
		m.Nodes[sender].Links.Send(0, []byte("no message"))
		if m.Run(990 * time.Millisecond); a.Count(tally.LinksClosed) != 1 || a.Count(tally.LinksOpened) != 1 {
			t.Errorf("it has closed %d times and opened %d", a.Count(tally.LinksClosed), a.Count(tally.LinksOpened))
		}
		if m.Run(5 * time.Second); a.Count(tally.LinksOpened) != 2 {
			t.Error("it did not open again")
		}
	}
}
