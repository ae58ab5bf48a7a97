package locserver

import (
	"testing"
	"time"

	"github.com/shar-mesh/shar"
)

func sharedRecord(owner shar.ID, n int) Record {
	return Record{Key: 1<<32 + Key(n), Owner: shar.Station{ID: owner, Life: 1}, Version: 1, HID: shar.HID{owner}, Data: []byte{1}}
}

func TestRecordsAreBoundedByOwnerAndForgetFreesThem(t *testing.T) {
	const greedy, other, limit = 50, 51, 256
	m := newMesh(1, nil)
	home := m.servers[0]
	own := home.Records()
	for round := range 2 {
		m.overLimit = 0
		for n := range limit + 1 {
			m.register(sharedRecord(greedy, n))
		}
		if held := home.Records() - own; held != limit || m.overLimit != topCopies {
			t.Fatalf("round %d: it holds %d records of one owner, and refused %d copies", round, held, m.overLimit)
		}
		newer := sharedRecord(greedy, 0)
		newer.Version++
		m.register(newer)
		m.register(sharedRecord(other, 0))
		if found := m.lookup(newer.Key); len(found) != 2 || found[0].Version != newer.Version {
			t.Fatalf("round %d: a full owner cannot renew, or shuts out another: %+v", round, found)
		}

		home.Forget(m.now, func(r *Record) bool { return r.Owner.ID == greedy })
		if found := m.lookup(newer.Key); home.Records() != own+1 || len(found) != 1 || found[0].Owner.ID != other {
			t.Fatalf("round %d: %d records are left, and a lookup finds %+v", round, home.Records(), found)
		}
		home.Forget(m.now, func(r *Record) bool { return r.Owner.ID == other })
	}
}

func TestAnOwnerRegistersAgainIfAHandOverFails(t *testing.T) {
	m := newMesh(3, nil)
	owner, home := m.servers[0], m.servers[1]
	owner.Renew(m.now) // a copy that has lain still is left to its owner
	m.run(time.Second)
	// Only the home takes these for members, and hands its records to them in vain.
	others := m.Subclusters(shar.Cluster{})
	for id := range shar.ID(200) {
		others = append(others, shar.Station{ID: 100 + id, Life: 1})
	}
	home.cfg.View = &view{others}
	home.SetPlace(m.now, home.place)
	m.run(20 * time.Second)
	if copies, _ := home.TopCopies(owner.cfg.Self); len(copies) != 1 || len(home.outbox.byToken) == 0 {
		t.Fatalf("it holds the copies %v, and is handing %d on", copies, len(home.outbox.byToken))
	}
	m.run(20 * time.Second) // in which it gives up
	home.cfg.View = m
	home.SetPlace(m.now, home.place)
	m.run(time.Minute)
	if copies, _ := home.TopCopies(owner.cfg.Self); len(copies) != 1 {
		t.Errorf("it ends with the copies %v", copies)
	}
}
