package sim

import (
	"fmt"
	"strings"
	"testing"
)

// star has one station linked to the others, which are 1 to n.
func star(hub, n int) string {
	var b strings.Builder
	for id := 1; id <= n; id++ {
		fmt.Fprintln(&b, "link", hub, id)
	}
	return b.String()
}

// Without dealing, each leaf would hold a route and an offer for each of the others.
func TestTheLeavesOfAHubHoldOnlyTheirOwnClusters(t *testing.T) {
	large(t)
	for name, setting := range map[string]string{"a plain hub": star(1001, 160), "a hub that is a head": star(1024, 160) + "eager", "on air": star(1001, 160) + "radio"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, _, err := play(t, parse(t, setting+"\nexpect delivered\nkill 32\nsettle\nexpect delivered\nexpect copies"), Options{})
			if err != nil {
				t.Fatal(err)
			}
			for _, i := range r.Live() {
				for _, h := range r.Station(i).Holdings() {
					if n := max(h.Entries["routes"], h.Entries["offers"], h.Entries["paths"]); r.ID(i) <= 160 && n > 60 {
						t.Fatalf("the %s of leaf %v holds %v", h.Part, r.ID(i), h.Entries)
					}
				}
			}
		})
	}
}

func TestAStationBecomesAHubAndEndsBeingOne(t *testing.T) {
	text := star(101, 17) + "line 1 2 3 4 5 6 7 8 9\nfanout 4\neager\nexpect oracle\ncut 101 3\nsettle\nexpect oracle\nexpect delivered\nheal all\nsettle\nexpect oracle\nexpect delivered"
	if _, _, err := play(t, parse(t, text), Options{}); err != nil {
		t.Fatal(err)
	}
}
