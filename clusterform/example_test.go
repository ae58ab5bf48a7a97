package clusterform_test

import (
	"fmt"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/pathfind"
)

// Station 2 of the thesis's figure 6.2 hears of head 10, which has chosen 100,
// and of the nearer 200.
func Example() {
	head := func(id shar.ID) clusterform.Head { return clusterform.Head{Station: shar.Station{ID: id, Life: 1}} }
	self := shar.Station{ID: 2, Life: 1}
	pf := pathfind.New(self)
	pf.Open(0, head(10).Station, 2)
	pf.Open(1, head(200).Station, 3)

	cf := clusterform.New(self, self.ID.Rank(10), false, pf)
	_ = cf.Receive(0, clusterform.Record{Level: 0, Chain: []clusterform.Head{head(10), head(100)}})
	_ = cf.Receive(1, clusterform.Record{Level: 1, Chain: []clusterform.Head{head(200)}})
	cf.Decide(time.Second)
	fmt.Println(cf.Place().HID, cf.Place().Members)
	// Output: 2/10/100 [{2 0} {0 10} {1 100} {1 200}]
}
