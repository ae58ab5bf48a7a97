package world

import (
	"fmt"
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/locserver"
)

const sharedKey locserver.Key = 1 << 40

// board is a mesh that counts the notices that each place gets.
type board struct {
	*mesh
	told map[int]int
}

func newBoard(t *testing.T, spec string) board {
	b := board{told: map[int]int{}}
	b.mesh = newMesh(t, spec, func(place int, cfg *station.Config) { cfg.OnChanged = func(locserver.Key) { b.told[place]++ } })
	return b
}

// announce returns the places that were told of it.
func (b board) announce(place int, key locserver.Key, data string) map[int]int {
	clear(b.told)
	b.do(place, func(s *station.Station, now time.Duration) { s.Announce(now, key, []byte(data)) })
	b.Run(5 * time.Second)
	return b.told
}

func (b board) read(place int, key locserver.Key) (text string) {
	b.do(place, func(s *station.Station, now time.Duration) {
		s.Query(now, locserver.Request{Key: key}, func(records []locserver.Record) {
			for _, r := range records {
				text += fmt.Sprintf("%d=%s ", r.Owner.ID, r.Data)
			}
		})
	})
	b.Run(3 * time.Second)
	return text
}

func TestASharedKeyTellsItsOwnersAndNobodyElse(t *testing.T) {
	b := newBoard(t, "grid:5x5")
	for key := sharedKey; key < sharedKey+20; key++ {
		if told := b.announce(0, key, "a"); len(told) != 0 {
			t.Errorf("the first owner caused notices: %v", told)
		}
		if told := b.announce(12, key, ""); len(told) != 1 || told[12] == 0 {
			t.Errorf("only the new listener has something to learn, but these were told: %v", told)
		}
		if told := b.announce(24, key, "b"); len(told) != 3 {
			t.Errorf("want all three told, got %v", told)
		}
		if got := b.read(7, key); got != "1=a 25=b " {
			t.Errorf("got %q", got)
		}
		if told := b.announce(0, key, ""); len(told) != 2 || told[0] != 0 {
			t.Errorf("want the two others told of the withdrawal, got %v", told)
		}
		if got := b.read(18, key); got != "25=b " {
			t.Errorf("after the withdrawal, got %q", got)
		}
	}
}

func TestARestartIsNewsUnderASharedKey(t *testing.T) {
	b := newBoard(t, "grid:5x5")
	b.announce(0, sharedKey, "a")
	b.announce(24, sharedKey, "b")
	b.Start(0, 1)
	b.Settle()
	if told := b.announce(0, sharedKey, "a"); len(told) != 2 {
		t.Errorf("want both told, got %v", told)
	}
}
