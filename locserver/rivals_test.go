package locserver

import (
	"math"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
)

func TestAForgedRecordIsOutbidAtAnyVersion(t *testing.T) {
	versions := []uint64{1, 2, 3, chainLength, chainLength + 2, 1 << 32, lastVersions - 2, lastVersions - 1, lastVersions, 1 << 63, math.MaxUint64}
	for name, disguise := range map[string]func(*Record){
		"the owner's proof": func(*Record) {},
		"no proof":          func(r *Record) { r.Proof = nil },
		"another life":      func(r *Record) { r.Owner.Life++ },
	} {
		// Each version follows each other, since the first may have raised the owner's own.
		for _, first := range versions {
			for _, second := range versions {
				m := newMesh(5, nil)
				for _, version := range []uint64{first, second} {
					forged := m.lookup(3)[0]
					forged.Version, forged.HID = version, shar.HID{3, 77}
					disguise(&forged)
					m.register(forged)
					m.run(3 * time.Second)
					for _, s := range m.servers {
						if _, hid := s.TopCopies(forged.Owner); hid.Equal(forged.HID) {
							t.Fatalf("%s, versions %d and %d: station %v still gives the forgery of %d", name, first, second, s.cfg.Self.ID, version)
						}
					}
					if found := m.lookup(3); len(found) != 1 || found[0].Owner.Life != 1 {
						t.Fatalf("%s, versions %d and %d: a lookup finds %+v", name, first, second, found)
					}
				}
				m.run(time.Minute)
				before := m.registers
				if m.run(time.Hour); m.registers != before || len(m.twins) > 0 {
					t.Fatalf("%s, versions %d and %d: %d more registrations, and the twins %v", name, first, second, m.registers-before, m.twins)
				}
			}
		}
	}
}

func TestAnOwnersNextVersionIsNoRival(t *testing.T) {
	m := newMesh(5, nil)
	owner := m.servers[2]
	for range 2 * chainLength {
		before := m.lookup(3)[0]
		owner.Renew(m.now)
		m.run(3 * time.Second)
		after := m.lookup(3)[0]
		if newChain := after.Version%chainLength == 0; after.Version != before.Version+1 || (!newChain && owner.rivals(&before, &after)) {
			t.Fatalf("version %d was followed by %d, as a rival: %v", before.Version, after.Version, owner.rivals(&before, &after))
		}
	}
}
