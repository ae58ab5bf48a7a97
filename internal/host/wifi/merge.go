package wifi

import (
	"fmt"
	"time"
)

// Some firmware, such as a Raspberry Pi's, ignores a fixed BSSID. It joins any cell
// of the name, or founds one with a random BSSID. So the cards that can choose follow
// those that cannot: any other BSSID wins over the derived one, and the lowest of them
// over the rest. Each move is to a better one, so the moves end.
//
// The kernel gives no notice of another cell's beacons. Its list of them is read at
// gaps that grow from the first to the last.
const (
	firstLook, lastLook = time.Second, 8 * time.Second
	// maxMoves is how often a card is asked to move to one cell.
	maxMoves = 3
)

// preferred picks the BSSID that a card in the cell own should have.
func preferred(derived Cell, own string, nearby []Cell) string {
	best := own
	for _, c := range nearby {
		same := c.Mode == IBSS && c.Name == derived.Name && c.Channel == derived.Channel
		if same && c.BSSID != derived.BSSID && (best == derived.BSSID || c.BSSID < best) {
			best = c.BSSID
		}
	}
	return best
}

// merger belongs to the watcher's goroutine.
type merger struct {
	timer  *time.Timer
	lookAt time.Time
	gap    time.Duration
	target string // the BSSID last asked for
	moves  int
}

func (m *merger) lookIn(gap time.Duration) {
	m.gap, m.lookAt = gap, time.Now().Add(gap)
	m.timer.Reset(gap)
}

// merge moves a card that is in its cell to a better one of the same name, if a look is due.
func (j *Joined) merge(k *kernel, card *Card) error {
	m := &j.merger
	if j.cell.Mode != IBSS {
		return nil
	}
	if !time.Now().Before(m.lookAt) {
		m.lookIn(min(2*m.gap, lastLook))
		// Firmware passes on no beacon that was not asked for. A lone card has time to ask.
		if k.isAlone(card.Index) {
			_ = k.scan(card, j.cell.Channel) // What was overheard is still worth having.
		}
		nearby, own, _ := k.cells(card.Index) // The next look may do better.
		best := preferred(j.cell, own, nearby)
		if own == "" || best == own || best != m.target {
			m.target, m.moves = best, 0
		}
		if own != "" && best != own {
			if m.moves++; m.moves <= maxMoves {
				return j.move(k, card, best)
			}
		}
	}
	if m.moves > maxMoves {
		return &Problem{"cell", fmt.Sprintf("%s will not join the nodes nearby that have the BSSID %s", j.name, m.target), "stop the daemon on the nodes of one side for ten seconds, and start it again"}
	}
	return nil
}

func (j *Joined) move(k *kernel, card *Card, bssid string) error {
	cell := j.cell
	cell.BSSID = bssid
	j.Log.Info("merging with a cell of the same name", "interface", j.name, "bssid", bssid)
	j.merger.lookIn(firstLook)
	if err := k.leave(card.Index); err != nil {
		return explain(err, j.name, "leave its cell")
	}
	return explain(k.join(card, cell), j.name, "join the "+cell.String())
}
