package e2e

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/lab"
)

type footprint struct{ memory, goroutines, descriptors int }

func (m mesh) footprint(id shar.ID) footprint {
	open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", m.PID(id)))
	m.must(err)
	return footprint{m.memory(id), m.status(id).Goroutines, len(open)}
}

// Every fifth node is never killed, so that a leak has the whole run to grow.
func TestChurn(t *testing.T) {
	if *churnFor == 0 {
		t.Skip("give -churn a duration to run 50 daemons under kills and cuts")
	}
	const width, nodes, spared = 10, 50, 5
	m := up(t, "grid:10x5", lab.Options{Fanout: 4})
	everyPair := lab.CheckOptions{Pairs: nodes * (nodes - 1)}
	m.converge(everyPair)
	time.Sleep(15 * time.Second)
	before := map[shar.ID]footprint{}
	for id := shar.ID(spared); id <= nodes; id += spared {
		before[id] = m.footprint(id)
	}

	end := time.Now().Add(*churnFor)
	var transfers sync.WaitGroup
	var whole, broken atomic.Int64
	for range 3 {
		transfers.Go(func() {
			for ; time.Now().Before(end) && t.Context().Err() == nil; time.Sleep(200 * time.Millisecond) {
				from, to := 1+rand.N[shar.ID](nodes), 1+rand.N[shar.ID](nodes-1)
				if to >= from {
					to++
				}
				switch err := m.transfer(from, to, v6(to), 4<<20, patience); {
				case errors.Is(err, errCorrupt):
					t.Errorf("from %d to %d: %v", from, to, err)
				case err != nil: // One end was dead or cut off.
					broken.Add(1)
				default:
					whole.Add(1)
				}
			}
		})
	}
	t.Cleanup(transfers.Wait)

	random, faults := rand.New(rand.NewPCG(1, 1)), 0
	var repairs []func()
	dead := map[shar.ID]bool{}
	for ; time.Now().Before(end); time.Sleep(500 * time.Millisecond) {
		id := shar.ID(1 + random.IntN(nodes))
		switch other := id + []shar.ID{1, width}[random.IntN(2)]; {
		case random.IntN(2) == 0 && id%spared != 0 && !dead[id]:
			m.must(m.Kill(id))
			dead[id] = true
			repairs = append(repairs, func() { m.start(id); dead[id] = false })
		case other <= nodes && (other == id+width || id%width != 0):
			m.must(m.Cut(id, other))
			repairs = append(repairs, func() { m.must(m.Heal(id, other)) })
		default:
			continue
		}
		if faults++; len(repairs) > 8 {
			i := random.IntN(len(repairs))
			repairs[i]()
			repairs = append(repairs[:i], repairs[i+1:]...)
		}
	}
	for _, repair := range repairs {
		repair()
	}
	transfers.Wait()
	t.Logf("%d faults; %d transfers were whole, and %d broke off", faults, whole.Load(), broken.Load())
	if whole.Load() <= broken.Load() {
		t.Error("most transfers broke off")
	}
	if r := m.converge(everyPair); r.Running != nodes {
		t.Errorf("%d daemons are running", r.Running)
	}
	for id, was := range before {
		// Go's own bookkeeping, and the stacks of threads, are not given back.
		const slack = 1536
		var is footprint
		defer func() { t.Logf("node %d went from %+v to %+v", id, was, is) }()
		m.within(6*time.Minute, "the footprint is as it began", func() bool {
			time.Sleep(time.Second)
			is = m.footprint(id)
			return is.memory <= was.memory+slack && is.goroutines <= was.goroutines && is.descriptors <= was.descriptors
		})
	}
}
