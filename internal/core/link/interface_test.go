package link_test

import (
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/stationtest"
)

func TestAnInterfaceThatReturnsIsMeasuredAgain(t *testing.T) {
	m, a, _ := stationtest.Pair()
	a.Links.RemoveInterface(m.Now, 1)
	a.Links.SetInterface(m.Now, link.Interface{Index: 1, MTU: 1500})
	m.Run(5 * time.Second)
	if state, rtt := a.Neighbors()[0].State, a.Links.RoundTrip(m.Now); state != link.Up || rtt != time.Millisecond {
		t.Errorf("the link is %v, and the interface's round trip %v", state, rtt)
	}
}
