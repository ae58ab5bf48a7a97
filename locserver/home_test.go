package locserver

import (
	"testing"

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
