package locserver

import (
	"testing"
	"time"

	"github.com/shar-mesh/shar"
)

func TestOnlyATwinWithTheSameCloneKeyIsAClone(t *testing.T) {
	for key, clone := range map[string]bool{"ours": true, "another": false, "": false} {
		m := newMesh(2, func(cfg *Config) {
			if cfg.Self.ID == 1 {
				cfg.CloneKey = []byte("ours")
			} else if cfg.Self = (shar.Station{ID: 1, Life: 2}); key != "" {
				cfg.CloneKey = []byte(key)
			}
		})
		a, b := m.servers[0], m.servers[1]
		b.SetSilent(m.now, true) // as the loser of a clash is
		m.run(time.Minute)
		m.twins, m.clones = nil, nil
		a.Challenge(m.now, b.cfg.Self, shar.HID{1})
		if m.carry(a); len(m.twins) < 2 || (len(m.clones) == len(m.twins)) != clone || (len(m.clones) > 0) != clone {
			t.Errorf("with the key %q: twins %v, clones %v", key, m.twins, m.clones)
		}
	}
}
