package locserver_test

import (
	"fmt"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/locserver"
)

// flat is CD's view of a mesh with no heads.
type flat []shar.Station

func (f flat) Subclusters(shar.Cluster) []shar.Station { return f }

// Three stations register, and one looks another up.
func Example() {
	mesh := flat{{ID: 1, Life: 1}, {ID: 2, Life: 1}, {ID: 3, Life: 1}}
	now, servers := time.Second, map[shar.ID]*locserver.Server{}
	var carry func(*locserver.Server) // does the work of DF
	carry = func(s *locserver.Server) {
		out := s.Drain()
		for _, m := range out.Forward {
			servers[m.To[0]].Receive(now, m)
			carry(servers[m.To[0]])
		}
		for _, r := range out.Results {
			fmt.Println("ID", r.Key, "has", len(r.Records), "records")
		}
	}
	for _, self := range mesh {
		servers[self.ID] = locserver.New(locserver.Config{Self: self, View: mesh})
		servers[self.ID].SetPlace(now, clusterform.Place{HID: shar.HID{self.ID}, Members: []shar.Cluster{{}}})
	}
	now = servers[1].Deadline()
	for _, self := range mesh {
		servers[self.ID].Tick(now)
		carry(servers[self.ID])
	}
	for _, id := range []locserver.Key{3, 9} {
		servers[1].Lookup(now, locserver.Request{Key: id})
		carry(servers[1])
	}
	// Output:
	// ID 3 has 1 records
	// ID 9 has 0 records
}
